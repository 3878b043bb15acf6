title: A core that saturates, in a heated plate
domain: ../meshes/two_materials.msh
mu: 1
source: 1
regions:
  core: {mu: 5 + 10/(1 + 20*t), source: 0}
boundary:
  cold: {dirichlet: 0}
  hot: {dirichlet: 1}
  insulated: {neumann: 0}
adaptivity: {max_elements: 2e5}
