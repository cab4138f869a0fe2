// The mesh of the example `plate`, in metres:  gmsh -2 -order 2 plate.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.20, 0.10};
Rectangle(2) = {0.20, 0, 0, 0.04, 0.10};
Disk(3) = {0.06, 0.060, 0, 0.012};
Disk(4) = {0.14, 0.035, 0, 0.012};
BooleanDifference{ Surface{1}; Delete; }{ Surface{3, 4}; Delete; }
BooleanFragments{ Surface{1, 2}; Delete; }{ }  // so that the two parts share their seam

t = 1e-6;
holes() = Curve In BoundingBox{0.01, 0.01, -t, 0.19, 0.09, t};
fan() = Curve In BoundingBox{0.24 - t, -t, -t, 0.24 + t, 0.10 + t, t};
walls() = Abs(CombinedBoundary{ Surface{1, 2}; });
walls() -= {holes(), fan()};

Physical Surface("steel") = {1};
Physical Surface("aluminium") = {2};
Physical Curve("holes") = {holes()};
Physical Curve("fan") = {fan()};
Physical Curve("walls") = {walls()};

Mesh.MeshSizeMax = 0.01;
Mesh.MeshSizeFromCurvature = 24;
