// A microchannel with a post, in millimetres. Mesh it with: gmsh -2 -order 2 dosing.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.5, 1};
Rectangle(2) = {0.5, 0, 0, 2.5, 1};
Rectangle(3) = {3, 0, 0, 1, 1};
Disk(4) = {1.6, 0.4, 0, 0.2};
BooleanDifference{ Surface{2}; Delete; }{ Surface{4}; Delete; }
BooleanFragments{ Surface{:}; Delete; }{}

Physical Surface("entry") = {1};
Physical Surface("window") = {2};
Physical Surface("reactor") = {3};
inlet() = Curve In BoundingBox{-0.1, -0.1, -1, 0.1, 1.1, 1};
outlet() = Curve In BoundingBox{3.9, -0.1, -1, 4.1, 1.1, 1};
walls() = Abs(CombinedBoundary{ Surface{:}; });
walls() -= {inlet(), outlet()};
Physical Curve("inlet") = inlet();
Physical Curve("outlet") = outlet();
Physical Curve("walls") = walls();
Mesh.MeshSizeMax = 0.1;
Mesh.MeshSizeFromCurvature = 20;
