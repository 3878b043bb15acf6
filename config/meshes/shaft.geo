// A shaft of radius 1 with a groove of radius 0.3, in quadratic triangles that carry the shape.
SetFactory("OpenCASCADE");
Disk(1) = {1, 0, 0, 1};
Disk(2) = {0, 0, 0, 0.3};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("steel") = {3};
Mesh.MeshSizeMax = 0.2;
Mesh.MeshSizeFromCurvature = 20;
Mesh.ElementOrder = 2;
