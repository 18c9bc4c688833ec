"""What a run learns from: the corpus, splicing, augmentation and batches."""
