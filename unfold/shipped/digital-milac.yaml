# python train.py --config unfold/shipped/digital-milac.yaml --out runs/digital-milac
architecture: digital-milac
band: 8
layers: 60
steps: 100
batch_size: 32
train_samples: 2048
validation_samples: 16
validate_every: 100
learning_rate: 0.02
