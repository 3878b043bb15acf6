// A C-shaped iron core with an air gap of 2 mm, and a coil around its left limb. In metres.
SetFactory("OpenCASCADE");
Rectangle(1) = {-0.05, -0.05, 0, 0.1, 0.1};
Rectangle(2) = {-0.03, -0.03, 0, 0.06, 0.06};
Rectangle(3) = {0.03, -0.001, 0, 0.02, 0.002};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
Rectangle(5) = {0.03, -0.001, 0, 0.02, 0.002};
Rectangle(6) = {-0.028, -0.02, 0, 0.01, 0.04};
Rectangle(7) = {-0.062, -0.02, 0, 0.01, 0.04};
Rectangle(8) = {-0.15, -0.15, 0, 0.3, 0.3};
BooleanFragments{Surface{8}; Delete;}{Surface{4:7}; Delete;}

all[] = Surface{:};
Physical Surface("iron") = {4};
Physical Surface("gap") = {5};
Physical Surface("coil_out") = {6};
Physical Surface("coil_in") = {7};
air[] = all[];
air[] -= {4:7};
Physical Surface("air") = {air[]};
Physical Curve("far") = CombinedBoundary{Surface{all[]};};
MeshSize{:} = 0.06;
MeshSize{PointsOf{Surface{4, 6, 7};}} = 0.015;
MeshSize{PointsOf{Surface{5};}} = 0.005;
