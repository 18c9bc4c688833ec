// The forecast as a picture: for each motion, how much of its time is right, and which other motion it is taken for.

import { inWords, make } from "./live.js";

export function showForecast(table, forecast, classes) {
  const motions = classes.filter((motion) => Object.hasOwn(forecast, motion));
  const cell = (share, colour) => {
    const node = make("td", {}, share ? String(Math.round(100 * share)) : "");
    node.style.background = `rgb(${colour} / ${share ? 0.25 + 0.65 * share : 0})`;
    return node;
  };
  const takenFor = (motion, other) => (Object.hasOwn(forecast[motion].taken_for, other) ? forecast[motion].taken_for[other] : 0);
  table.hidden = !motions.length;
  table.replaceChildren(
    make("caption", { className: "quiet" }, "Per cent of each motion's time, on repetitions that the fit had not seen. Green is right; red is taken for that column's motion."),
    make("tr", {}, make("td"), ...motions.map((_, place) => make("th", {}, String(place + 1)))),
    ...motions.map((motion, place) => make(
      "tr", {}, make("th", {}, `${place + 1} ${inWords(motion)}`),
      ...motions.map((other) => (other === motion ? cell(forecast[motion].right, "35 134 54") : cell(takenFor(motion, other), "218 54 51"))),
    )),
  );
}
