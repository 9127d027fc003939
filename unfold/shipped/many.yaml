# The learned start and its layers: python train.py --config unfold/shipped/many.yaml --out runs/many
start: learned
users: 16
steps: 1200
batch_size: 1536
train_samples: 16384
validation_samples: 8
validate_every: 300
learning_rate: 0.03
