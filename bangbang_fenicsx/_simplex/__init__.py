"""Simplices as arrays, in any dimension: reference elements, geometry and cutting."""
