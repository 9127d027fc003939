start: paper
layers: 6
mixture: fixed
learning_rate: 3e-2
