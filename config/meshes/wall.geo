// A block of 0.6 m by 1 m.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.6, 1};
MeshSize{:} = 0.25;
