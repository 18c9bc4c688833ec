// Draws where the sensor for each motion goes, on an arm that hangs with its palm forward.

import { cleared, inWords, make } from "./live.js";

/** The view, the place across and down the right arm, and the place in words. In the palm's view the thumb is left. */
const PLACES = {
  wrist_flexion: [0, 4, 205, "palm side, a third of the way from the inner elbow to the thumb side of the wrist"],
  wrist_extension: [1, 16, 188, "back of the forearm, about three fingers below the outer elbow"],
  pronation: [0, 14, 178, "palm side, two fingers below the elbow crease, towards the inner side"],
  supination: [0, -19, 178, "outer side, two fingers below the elbow; it lies deep, so its signal is weak"],
  elbow_flexion: [0, 0, 100, "front of the upper arm, a third of the way from the elbow to the shoulder"],
  elbow_extension: [1, 0, 75, "back of the upper arm, half way up"],
  hand_open: [1, 2, 212, "middle of the back of the forearm, a third of the way down"],
  hand_close: [0, 9, 240, "palm side, half way down, towards the little finger"],
  radial_deviation: [1, 10, 268, "back of the forearm, four fingers above the wrist, on the thumb side"],
  ulnar_deviation: [1, -13, 232, "back of the forearm, half way down, beside the bone on the little finger's side"],
};
const OUTLINE = [[34, 0], [33, 90], [25, 150], [31, 190], [17, 298], [25, 335], [20, 385]];
const HEIGHT = 425;

function drawOutline(pen, thumbSide) {
  pen.beginPath();
  for (const [half, y] of OUTLINE) pen.lineTo(half, y);
  for (const [half, y] of OUTLINE.toReversed()) pen.lineTo(-half, y);
  pen.fill();
  Object.assign(pen, { lineWidth: 15, lineCap: "round", strokeStyle: pen.fillStyle });
  pen.stroke(new Path2D(`M${14 * thumbSide} 312 L${44 * thumbSide} 348`));
  Object.assign(pen, { lineWidth: 1.5, strokeStyle: "#0d0f13" });
  pen.stroke(new Path2D("M-20 150 H20 M-14 298 H14 M-11 352 V385 M0 352 V385 M11 352 V385"));
}

/** Shows the places for those of `motions` that have one, in `canvas` and `list`. `muscles` names their muscles. */
export function showPlaces(canvas, list, motions, muscles, isLeft) {
  const shown = motions.filter((motion) => Object.hasOwn(PLACES, motion));
  list.replaceChildren(...shown.map((motion) => make(
    "li", {}, make("b", {}, inWords(motion)), `, ${muscles[motion]}: ${PLACES[motion][3]}`,
  )));
  const { context: pen, width, height } = cleared(canvas), mirror = isLeft ? -1 : 1;
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", font: "bold 14px system-ui" });
  ["palm side", "back"].forEach((title, view) => {
    pen.save();
    pen.translate(width * (view + 0.5) / 2, 0);
    pen.scale(height / HEIGHT, height / HEIGHT);
    pen.fillStyle = "#6e7a8a";
    drawOutline(pen, (view ? 1 : -1) * mirror);
    pen.fillStyle = "#e8ecf1";
    pen.fillText(`${isLeft ? "left" : "right"} arm, ${title}`, 0, HEIGHT - 16);
    shown.forEach((motion, place) => {
      const [own, x, y] = PLACES[motion];
      if (own !== view) return;
      pen.fillStyle = "#e3b341";
      pen.fillRect(x * mirror - 9, y - 12, 18, 24);
      pen.fillStyle = "#000";
      pen.fillText(place + 1, x * mirror, y + 1);
    });
    pen.restore();
  });
}
