"""Each person's accuracy on later days, after ten days of training: python across_days.py FOLDER"""

import sys

import pandas as pd

import emgvision

emgvision.compare(sys.argv[1], "across-days", methods="fitted", split="sitting", train_first=10)
results = pd.read_csv("across-days/results.csv")
by_day = results.pivot(index="part", columns="person", values="accuracy")
by_day.plot(marker="o", xlabel="day", ylabel="accuracy").figure.savefig("across-days.svg")
