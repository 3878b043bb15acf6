# u is Prandtl's stress function for a unit shear modulus and twist. |grad u| is the shear stress.
title: A shaft with a groove
domain: ../meshes/shaft.msh
mu: 1
source: 2
outputs:
  torque: {integral: 2*u}
fields: [gradient]
adaptivity: {max_elements: 5e4}
