// The panel of the selected box: its angle and, on a recording, its RMS, spectrum and median frequency.

import { $, api, element, swatch } from "./api.js";

const SPECTRUM_DB = 45;

export class SelectionPanel {
  measuredAngle = null;
  #asked = null;
  #timer = null;

  show(box, name, file) {
    $("selection").hidden = !box;
    if (!box) return;
    const isRecording = "rows" in file;
    $("selection-title").textContent = !box.motion ? "A burst with no name yet" : box.motion + (box.proposed ? " (proposal)" : "");
    $("selection-span").textContent = isRecording
      ? `${box.x0.toFixed(2)} to ${box.x1.toFixed(2)} s, ${(box.x1 - box.x0).toFixed(2)} s long`
      : `${Math.round(box.x1 - box.x0)} × ${Math.round(box.y1 - box.y0)} px`;
    if (document.activeElement !== $("angle")) $("angle").value = box.angle ?? "";
    $("angle").setCustomValidity("");
    $("measures").hidden = !isRecording;
    const query = { name, x0: box.x0, x1: box.x1, motion: box.motion };
    if (JSON.stringify(query) === this.#asked) return;
    const asked = (this.#asked = JSON.stringify(query));
    this.#setAngle(null);
    clearTimeout(this.#timer);
    if (!isRecording) return;
    this.#timer = setTimeout(async () => {
      const answer = await api("selection", query).catch(() => ({ rows: [], angle: null, top_hz: 0 }));
      if (asked === this.#asked) this.#fill(answer, file);
    }, 60);
  }

  #setAngle(angle) {
    this.measuredAngle = angle;
    Object.assign($("take-angle"), { hidden: angle === null, textContent: `Take ${angle}°` });
  }

  #fill({ rows, angle, top_hz }, file) {
    this.#setAngle(angle);
    $("rms-title").textContent = `RMS ${file.unit ?? ""}`;
    $("levels").replaceChildren(
      ...rows.map((row, index) =>
        element(
          "tr",
          {},
          element("td", {}, swatch(file.rows[index].colour), ` ${file.rows[index].name}`),
          element("td", {}, row.rms?.toPrecision(3) ?? "–"),
          element("td", {}, row.median_hz?.toFixed(0) ?? "–"),
        ),
      ),
    );
    const { width, height } = $("spectrum");
    const pen = $("spectrum").getContext("2d");
    const peak = Math.max(...rows.flatMap((row) => row.density));
    pen.clearRect(0, 0, width, height);
    rows.forEach(({ density }, index) => {
      Object.assign(pen, { strokeStyle: file.rows[index].colour, lineWidth: 2 });
      pen.beginPath();
      density.forEach((power, at) => pen.lineTo((at * width) / (density.length - 1), 4 - (10 * Math.log10(power / peak) * height) / SPECTRUM_DB));
      pen.stroke();
    });
    Object.assign(pen, { fillStyle: "#9aa4b2", font: "20px system-ui, sans-serif", textAlign: "right" });
    pen.fillText(`power, dB; 0 to ${top_hz.toFixed(0)} Hz`, width - 6, 22);
  }
}
