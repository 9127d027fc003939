# gnn.pt comes from: python train.py --config unfold/shipped/gnn.yaml --out runs/gnn
model: gnn
steps: 5500
train_samples: 65536
validation_samples: 512
validate_every: 500
