// An image on a canvas. It has the same methods as a Timeline.

import { clamp, url } from "./api.js";

export class Picture {
  hasHeight = true;
  left = 0;

  constructor(name, file, redraw) {
    Object.assign(this, { limits: { x: file.width, y: file.height }, image: new Image() });
    this.image.onload = redraw;
    this.image.src = url("image", { name });
    this.fit();
  }

  get complete() { return this.image.naturalWidth > 0; }

  layout(width, height) {
    Object.assign(this, { width, height });
    this.scale = this.magnified * Math.min((width - 40) / this.limits.x, (height - 50) / this.limits.y);
    this.centre = { x: clamp(this.centre.x, 0, this.limits.x), y: clamp(this.centre.y, 0, this.limits.y) };
  }

  toData(screenX, screenY) {
    return { x: this.centre.x + (screenX - this.width / 2) / this.scale, y: this.centre.y + (screenY - this.height / 2) / this.scale };
  }

  pan(across, down = 0) { this.centre = { x: this.centre.x + across / this.scale, y: this.centre.y + down / this.scale }; }

  fit() {
    Object.assign(this, { magnified: 1, centre: { x: this.limits.x / 2, y: this.limits.y / 2 } });
    if (this.width) this.layout(this.width, this.height);
  }

  reveal(box) { if (this.magnified > 1) this.centre = { x: (box.x0 + box.x1) / 2, y: (box.y0 + box.y1) / 2 }; }
  jump() { return false; }

  zoom(factor, screenX = this.width / 2, screenY = this.height / 2) {
    const before = this.toData(screenX, screenY);
    this.magnified = clamp(this.magnified * factor, 1, 32);
    this.layout(this.width, this.height);
    const after = this.toData(screenX, screenY);
    this.pan((before.x - after.x) * this.scale, (before.y - after.y) * this.scale);
    if (this.magnified === 1) this.fit();
  }

  rectangle(box) {
    const [left, right] = [box.x0, box.x1].map((x) => this.width / 2 + (x - this.centre.x) * this.scale);
    const [top, bottom] = [box.y0, box.y1].map((y) => this.height / 2 + (y - this.centre.y) * this.scale);
    return { left, right, top, bottom };
  }

  drawUnder(pen) {
    const { left, right, top, bottom } = this.rectangle({ x0: 0, y0: 0, x1: this.limits.x, y1: this.limits.y });
    pen.imageSmoothingEnabled = this.scale < 2;
    if (this.complete) pen.drawImage(this.image, left, top, right - left, bottom - top);
    pen.strokeStyle = "#30353f";
    pen.strokeRect(left, top, right - left, bottom - top);
  }

  drawOver() {}
}
