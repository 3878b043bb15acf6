title: An insert that saturates, in a heated block
domain: ../meshes/insert.msh
mu: 1
source: 1
regions:
  insert: {mu: 2 + 3/(1 + 20*t), source: 0}
boundary:
  cold: {dirichlet: 0}
  hot: {dirichlet: 1}
  insulated: {neumann: 0}
adaptivity: {max_elements: 2e5}
