# model.pt comes from: python train.py --config unfold/shipped/training.yaml --out runs/shipped
steps: 2500
train_samples: 65536
validation_samples: 512
validate_every: 250
learning_rate: 0.02
