# Published figures of Y. Zhang, P. Zheng and T. Y. Al-Naffouri, "Quantization-Aware EE Optimization
# and SE-EE Tradeoff for MiLAC-Aided MU-MISO Beamforming" (arXiv 2604.24538), on asu_campus_3p5.
sweeps:
  power_dbm:
    values: [10, 15, 20, 25, 30, 35, 40]
    ee_mbit_per_j:
      digital: [66.6, 111.98, 159.05, 181.63, 183.58, 183.65, 183.66]
      milac: [557.97, 748.95, 778.8, 779.82, 779.84, 779.84, 779.84]
      hybrid-fc: [28.16, 47.2, 71.66, 87.22, 92.05, 92.91, 93.73]
      hybrid-sc: [88.71, 147.02, 200.38, 215.91, 217.1, 217.16, 217.17]
    se_bit_per_hz:
      digital: [1.714, 2.971, 4.623, 6.34, 6.749, 6.792, 6.793]
      milac: [1.667, 2.795, 3.376, 3.443, 3.454, 3.454, 3.454]
      hybrid-fc: [1.618, 2.75, 4.349, 5.929, 7.064, 7.277, 7.349]
      hybrid-sc: [1.419, 2.462, 3.864, 4.898, 5.006, 4.999, 5.004]
  users:
    values: [2, 4, 6, 8, 10, 12, 16]
    ee_mbit_per_j:
      digital: [121.71, 197.46, 272.21, 343.31, 403.82, 456.72, 533.92]
      milac: [693.31, 829.19, 994.99, 1045.92, 1122.83, 1132.39, 1112.15]
      hybrid-fc: [101.7, 99.02, 102.96, 103.32, 104.35, 103.46, 96.11]
      hybrid-sc: [154.2, 220.53, 276.79, 328.69, 373.17, 415.24, 470.06]
    se_bit_per_hz:
      digital: [4.984, 8.368, 11.657, 14.481, 17.307, 19.688, 22.883]
      milac: [2.702, 4.7, 6.645, 8.243, 10.042, 11.782, 14.413]
      hybrid-fc: [4.305, 8.004, 11.827, 15.304, 18.673, 21.47, 25.442]
      hybrid-sc: [3.798, 6.08, 8.045, 10.016, 12.029, 14.313, 17.289]
  antennas:
    values: [8, 16, 32, 64, 128, 192, 256]
    ee_mbit_per_j:
      digital: [345.02, 321.28, 266.94, 206.4, 149.23, 121.98, 104.67]
      milac: [466.08, 646.64, 830.14, 886.24, 735.95, 556.11, 416.37]
      hybrid-fc: [196.18, 174.29, 135.58, 97.39, 67.78, 52.65, 43.68]
      hybrid-sc: [314.8, 317.28, 286.62, 233.02, 170.28, 140.08, 121.23]
    se_bit_per_hz:
      digital: [3.049, 4.335, 6.023, 8.328, 11.334, 13.009, 14.03]
      milac: [2.514, 3.038, 3.689, 4.377, 5.861, 7.099, 8.151]
      hybrid-fc: [3.516, 4.771, 6.152, 7.684, 9.406, 10.403, 11.142]
      hybrid-sc: [2.924, 3.67, 4.639, 6.089, 7.677, 8.762, 9.524]
  dac_bits:
    values: [1, 2, 3, 4, 5, 6, 7, 8]
    ee_mbit_per_j:
      digital: [147.78, 169.78, 173.58, 170.78, 165.59, 159.08, 150.86, 139.85]
      milac: [304.51, 530.05, 665.0, 724.48, 735.74, 726.04, 706.19, 676.64]
      hybrid-fc: [40.37, 63.19, 77.75, 85.65, 90.91, 93.25, 93.81, 93.84]
      hybrid-sc: [101.04, 157.62, 189.81, 203.74, 208.28, 208.88, 208.03, 206.2]
    se_bit_per_hz:
      digital: [5.231, 6.357, 6.811, 6.97, 7.016, 7.028, 7.039, 7.077]
      milac: [1.444, 2.573, 3.316, 3.671, 3.834, 3.905, 3.947, 3.987]
      hybrid-fc: [2.886, 4.618, 5.779, 6.486, 7.087, 7.298, 7.42, 7.439]
      hybrid-sc: [2.37, 3.635, 4.436, 4.818, 4.984, 5.062, 5.081, 5.095]
  drive_power_scale:
    values: [0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 128]
    ee_mbit_per_j:
      digital: [217.39, 217.48, 217.49, 217.49, 217.5, 217.5, 217.5, 217.5, 217.51, 217.51]
      milac: [1155.19, 1092.84, 989.42, 831.83, 637.78, 447.63, 292.51, 180.69, 107.19, 61.76]
      hybrid-fc: [103.15, 104.52, 104.55, 104.55, 104.55, 104.55, 104.55, 104.55, 104.55, 104.55]
      hybrid-sc: [241.43, 254.86, 255.22, 255.22, 255.22, 255.22, 255.22, 255.22, 255.22, 255.22]
    se_bit_per_hz: {}
total_power_w: {digital: 4.59, milac: 0.819, hybrid-fc: 8.384, hybrid-sc: 3.024}
amplifiers_w: {digital: 2.053, milac: 0.558, hybrid-fc: 2.675, hybrid-sc: 1.462}
rounds: {digital: 3.6, milac: 5.3, hybrid-fc: 3.4, hybrid-sc: 4.3}
seconds:
  64: {digital: 0.39, milac: 0.26, hybrid-fc: 0.38, hybrid-sc: 0.37}
  256: {digital: 9.79, milac: 0.24, hybrid-fc: 6.13, hybrid-sc: 6.12}
# Section VI-C. A span is the difference between a boundary's two ends.
boundaries:
  se_span:
    power_dbm: {20: {milac: 1.09}, 30: {milac: 4.58}}
  ee_span:
    power_dbm: {20: {milac: 146}, 30: {milac: 680}, 40: {milac: 764}}
    antennas:
      16: {milac: 441}
      64: {milac: 710, hybrid-sc: 91, digital: 41, hybrid-fc: 9}
      256: {milac: 195, hybrid-sc: 9}
  non_trivial:
    power_dbm: {20: [milac], 30: [milac, digital, hybrid-sc, hybrid-fc]}
    antennas: {16: [milac, digital, hybrid-sc, hybrid-fc], 256: [milac, hybrid-sc]}
  digital_se_lead: {ee_end: 3.3, se_end: 1.7}  # bit/s/Hz over MiLAC at 30 dBm
