// A square iron core with a coil around its right leg, in air. Lengths are in metres.
// gmsh -2 -format msh22 iron_core.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-0.04, -0.04, 0, 0.08, 0.08};      // air
Rectangle(2) = {-0.012, -0.012, 0, 0.024, 0.024};  // the core
Rectangle(3) = {-0.006, -0.006, 0, 0.012, 0.012};  // its window
Rectangle(4) = {0, -0.006, 0, 0.006, 0.012};       // the coil inside the window
Rectangle(5) = {0.012, -0.006, 0, 0.006, 0.012};   // and outside
BooleanFragments{ Surface{1:5}; Delete; }{}

e = 1e-5;
inner() = Surface In BoundingBox{-e, -0.006 - e, -e, 0.006 + e, 0.006 + e, e};
outer() = Surface In BoundingBox{0.012 - e, -0.006 - e, -e, 0.018 + e, 0.006 + e, e};
window() = Surface In BoundingBox{-0.006 - e, -0.006 - e, -e, 0.006 + e, 0.006 + e, e};
core() = Surface In BoundingBox{-0.012 - e, -0.012 - e, -e, 0.012 + e, 0.012 + e, e};
core() -= window();
air() = Surface{:};
air() -= {core(), inner(), outer()};

Physical Surface("iron") = core();
Physical Surface("plus") = inner();
Physical Surface("minus") = outer();
Physical Surface("air") = air();
Mesh.MeshSizeMax = 0.02;
