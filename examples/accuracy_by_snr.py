"""From nothing to a paper's figure: accuracy against SNR for three codes, on the digits."""

from flower_aircomp import compare

study = compare(
    {
        "code": ["none", "balanced", "nested", "analog"],
        "snr_db": range(-30, 11, 10),
        "seed": [0, 1],
    },
    num_server_rounds=10,
)
print(study.summary[["code", "snr-db", "accuracy"]])
figure = study.plot(x="snr-db", y="accuracy", by="code")
figure.savefig("accuracy-by-snr.pdf")  # and accuracy-by-snr.csv beside it
figure.savefig("accuracy-by-snr.png")
