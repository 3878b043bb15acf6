// A stepped block with a round insert. Mesh it with: gmsh -3 insert.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 1.2, 0.8};
Box(2) = {1.4, 0.6, -1, 1, 1, 3};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Cylinder(4) = {0.7, 0.6, 0.15, 0, 0, 0.65, 0.3};
BooleanFragments{Volume{3, 4}; Delete;}{}
Mesh.MeshSizeMax = 0.25;
Mesh.MeshSizeFromCurvature = 12;

e = 1e-6;
insert() = Volume In BoundingBox{0.3, 0.2, 0.1, 1.1, 1, 0.9};
block() = Volume{:};
block() -= insert();
cold() = Surface In BoundingBox{-e, -1, -1, e, 2, 2};
hot() = Surface In BoundingBox{2 - e, -1, -1, 2 + e, 2, 2};
insulated() = Abs(CombinedBoundary{Volume{:};});
insulated() -= {cold(), hot()};

Physical Surface("cold", 1) = cold();
Physical Surface("hot", 2) = hot();
Physical Surface("insulated", 3) = insulated();
Physical Volume("block", 10) = block();
Physical Volume("insert", 11) = insert();
