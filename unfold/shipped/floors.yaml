# The layers for floors: python train.py --config unfold/shipped/floors.yaml --out runs/floors
min_rates: 0.5
steps: 500
train_samples: 16384
validate_every: 100
learning_rate: 0.04
