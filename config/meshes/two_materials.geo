// A plate with a square core. Mesh it with: gmsh -2 two_materials.geo
h = 0.25;
Point(1) = {0, 0, 0, h};       Point(2) = {2, 0, 0, h};
Point(3) = {2, 1, 0, h};       Point(4) = {0, 1, 0, h};
Point(5) = {0.75, 0.25, 0, h}; Point(6) = {1.25, 0.25, 0, h};
Point(7) = {1.25, 0.75, 0, h}; Point(8) = {0.75, 0.75, 0, h};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {5, 6}; Line(6) = {6, 7}; Line(7) = {7, 8}; Line(8) = {8, 5};
Curve Loop(1) = {1:4};     Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2}; Plane Surface(2) = {2};

Physical Curve("cold", 1) = {4};
Physical Curve("hot", 2) = {2};
Physical Curve("insulated", 3) = {1, 3};
Physical Surface("plate", 10) = {1};
Physical Surface("core", 11) = {2};
