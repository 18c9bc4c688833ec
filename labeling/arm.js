// Draws an arm: from the side, from the fingertips and from above. A pose gives each joint's angle in degrees.

import { cleared } from "./live.js";

/** Each usual motion's joint, the angle at which a cue shows it, and the motion in everyday words. */
export const POSES = {
  wrist_flexion: ["wrist", 60, "bend towards the palm"],
  wrist_extension: ["wrist", -60, "bend the hand back"],
  pronation: ["forearm", 80, "turn the palm down"],
  supination: ["forearm", -80, "turn the palm up"],
  elbow_flexion: ["elbow", 65, "bend the arm"],
  elbow_extension: ["elbow", -55, "straighten the arm"],
  hand_open: ["hand", 45, "spread the fingers"],
  hand_close: ["hand", -45, "make a fist"],
  radial_deviation: ["deviation", 30, "tilt towards the thumb"],
  ulnar_deviation: ["deviation", -35, "tilt towards the little finger"],
};
const VIEW_PX = 300;
const radians = (degrees = 0) => degrees * Math.PI / 180;

/** A rounded limb along x, at whose end the next one begins. */
function limb(context, length, thickness) {
  context.lineWidth = thickness;
  context.beginPath();
  context.moveTo(0, 0);
  context.lineTo(length, 0);
  context.stroke();
  context.translate(length, 0);
}

function branch(context, [x, y], degrees, draw) {
  context.save();
  context.translate(x, y);
  context.rotate(radians(degrees));
  draw();
  context.restore();
}

function fromTheSide(context, { elbow = 0, wrist = 0, hand = 0 }) {
  branch(context, [-95, -115], 90, () => {
    limb(context, 125, 44);
    context.rotate(radians(-90 - elbow));
    limb(context, 115, 32);
    context.rotate(radians(wrist));
    branch(context, [8, 6], 40 + hand / 2, () => limb(context, 30, 11));
    limb(context, 36, 21);
    for (const length of [20, 14, 11]) {
      context.rotate(radians(hand < 0 ? 15 - hand * 1.4 : 15 - hand / 2.4));
      limb(context, length, 13);
    }
  });
}

/** A loose fist as the wearer sees it along the forearm, thumb up. Pronation turns the thumb inwards. */
function alongTheForearm(context, { forearm = 0 }) {
  branch(context, [0, 0], -90 - forearm, () => {
    branch(context, [-50, 14], 0, () => limb(context, 88, 44));
    for (const place of [-58, -27, 4, 35]) branch(context, [place, 0], -90, () => limb(context, 40, 26));
    branch(context, [44, 14], -8, () => limb(context, 62, 28));
  });
}

function fromAbove(context, { deviation = 0, hand = 0 }) {
  branch(context, [0, 120], -90, () => {
    limb(context, 95, 44);
    context.rotate(radians(-deviation));
    branch(context, [22, -22], -45 - hand / 2, () => limb(context, 40 + hand / 4, 16));
    branch(context, [22, 0], 0, () => limb(context, 18, 58));
    for (const place of [-1.5, -0.5, 0.5, 1.5]) {
      const length = 46 - 5 * Math.abs(place) + (hand < 0 ? hand * 0.7 : hand / 4);
      branch(context, [56, place * 15], place * Math.max(0, 3 + hand / 4), () => limb(context, length, 13));
    }
  });
}

const VIEWS = [
  { title: "from the side", joints: ["elbow", "wrist"], draw: fromTheSide },
  { title: "along the forearm", joints: ["forearm"], draw: alongTheForearm },
  { title: "from above, palm down", joints: ["deviation", "hand"], draw: fromAbove },
];

/** Draws the views that show `joints`, with each of `layers`, a list of [pose, colour], over the one before. */
export function drawArm(canvas, joints, layers, side = "right") {
  const { context, width, height } = cleared(canvas);
  const views = VIEWS.filter((view) => view.joints.some((joint) => joints.includes(joint)));
  const scale = Math.min(height / (VIEW_PX + 50), width / VIEW_PX / views.length);
  Object.assign(context, { lineCap: "round", textAlign: "center", font: "14px system-ui", fillStyle: "#9aa4b2" });
  views.forEach((view, place) => {
    context.save();
    context.translate(width / 2 + (place - (views.length - 1) / 2) * VIEW_PX * scale, height / 2 - 10 * scale);
    context.scale(scale, scale);
    context.fillText(view.title, 0, VIEW_PX / 2 + 25);
    if (side === "left") context.scale(-1, 1);
    for (const [pose, colour] of layers) {
      context.strokeStyle = colour;
      view.draw(context, pose);
    }
    context.restore();
  });
}
