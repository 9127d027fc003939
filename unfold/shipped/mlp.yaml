# mlp.pt comes from: python train.py --config unfold/shipped/mlp.yaml --out runs/mlp
model: mlp
steps: 7000
train_samples: 65536
validation_samples: 512
validate_every: 1000
