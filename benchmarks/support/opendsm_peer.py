"""OpenDSM's hourly model, run by `benchmarks.fit_speed` in an environment of its own: IN.npz OUT.npz."""

import logging
import sys
import time

import numpy as np
import pandas as pd
from opendsm import eemeter


def main() -> None:
    logging.disable(logging.WARNING)
    given = np.load(sys.argv[1])
    times = pd.to_datetime(given["utc"], utc=True).tz_convert(str(given["zone"]))
    cutoff = int(given["cutoff"])
    seconds, predicted = [], []
    for kwh, temp_f in zip(given["kwh"], given["temp_f"], strict=True):
        frame = pd.DataFrame({"observed": kwh, "temperature": temp_f}, times)
        history = eemeter.HourlyBaselineData(frame[:cutoff], is_electricity_data=True)
        started = time.process_time()
        model = eemeter.HourlyModel().fit(history, ignore_disqualification=True)
        seconds.append(time.process_time() - started)
        ahead = eemeter.HourlyReportingData(frame[cutoff:], is_electricity_data=True)
        prediction = model.predict(ahead, ignore_disqualification=True)
        predicted.append(prediction["predicted"].reindex(times[cutoff:]).to_numpy())
    np.savez(sys.argv[2], seconds=seconds, predicted=predicted)


if __name__ == "__main__":
    main()
