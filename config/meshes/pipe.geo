// The unit disc.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Physical Surface("fluid") = {1};
Physical Curve("wall") = {1};
MeshSize{:} = 0.5;
