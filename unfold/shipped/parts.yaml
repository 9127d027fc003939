# The layers of `tune`: python train.py --config unfold/shipped/parts.yaml --out runs/parts
parts: varactor
layers: 150
steps: 80
batch_size: 48
train_samples: 2048
validation_samples: 64
validate_every: 40
learning_rate: 0.02
