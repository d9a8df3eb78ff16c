# The orientations are drawn from an EBSD map.
# Give each phase its mechanical laws, and its lattice if that is missing.
homogenization:
  single_crystal:
    N_constituents: 1
    mechanical: {type: pass}
phase:
  Ni: {}
material:
  - homogenization: single_crystal
    constituents:
      - phase: Ni
        v: 1.0
        O: [0.087417811637187, -0.587546968346208, 0.106915645118956, -0.797317835636795]
  - homogenization: single_crystal
    constituents:
      - phase: Ni
        v: 1.0
        O: [0.543738052272550, -0.435978986775391, -0.264310818121463, -0.666641616631546]
  - homogenization: single_crystal
    constituents:
      - phase: Ni
        v: 1.0
        O: [0.140505699706804, 0.943410084785203, 0.235372779470914, 0.186641943195021]
  - homogenization: single_crystal
    constituents:
      - phase: Ni
        v: 1.0
        O: [0.720481004657969, -0.271174270391362, 0.116252280696406, -0.627580308994507]
  - homogenization: single_crystal
    constituents:
      - phase: Ni
        v: 1.0
        O: [0.074780552151766, 0.145227449678566, -0.060547042138354, 0.984708541939204]
  - homogenization: single_crystal
    constituents:
      - phase: Ni
        v: 1.0
        O: [0.257627180395039, 0.734079044912358, -0.488853279569511, 0.394688057580155]
  - homogenization: single_crystal
    constituents:
      - phase: Ni
        v: 1.0
        O: [0.571739237731015, -0.119483603566551, 0.038933665764300, -0.810754020765647]
  - homogenization: single_crystal
    constituents:
      - phase: Ni
        v: 1.0
        O: [0.169668007109315, -0.430270044315739, 0.509492687930354, -0.725601583014803]
  - homogenization: single_crystal
    constituents:
      - phase: Ni
        v: 1.0
        O: [0.747258654610158, -0.348141450912970, 0.047286712286446, -0.564062053419274]
