name: volsynth
display_name: volsynth
contributions:
  commands:
    - { id: volsynth.panel, title: Synthesize a volume, python_name: "volsynth._apps.napari.panel:Panel" }
    - { id: volsynth.read, title: Read with volsynth, python_name: "volsynth._apps.napari.reader:get_reader" }
    - { id: volsynth.fringes, title: Draw fringes, python_name: "volsynth._apps.napari.reader:fringes" }
    - { id: volsynth.rock, title: Draw a rock, python_name: "volsynth._apps.napari.reader:rock" }
    - { id: volsynth.electrode, title: Draw an electrode, python_name: "volsynth._apps.napari.reader:electrode" }
    - { id: volsynth.polycrystal, title: Draw a polycrystal, python_name: "volsynth._apps.napari.reader:polycrystal" }
  widgets:
    - { command: volsynth.panel, display_name: Synthesize a volume }
  readers:
    - command: volsynth.read
      accepts_directories: false
      filename_patterns:
        ["*.dm3", "*.dm4", "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.mhd", "*.mha", "*.vti",
         "*.ang", "*.ctf", "*.cpr", "*.crc", "*.h5oina", "*.h5", "*.oh5", "*.hdf5"]
  sample_data:
    - { command: volsynth.fringes, key: fringes, display_name: Lattice fringes (drawn) }
    - { command: volsynth.rock, key: rock, display_name: Rock (drawn) }
    - { command: volsynth.electrode, key: electrode, display_name: Electrode (drawn) }
    - { command: volsynth.polycrystal, key: polycrystal, display_name: Polycrystal (drawn) }
