// Draws each failure from above. The camera follows the ego and turns with the road, so that
// traffic runs from left to right on any map. Lengths come in centimetres, angles in milliradians.
"use strict";

const data = JSON.parse(document.getElementById("drives").textContent);
const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`);

const VIEW = { least: 60, most: 150, across: 16 }; // m
const EGO_AT = 0.3; // of the picture's width

function trace(pen, flat, reversed = false) {
  for (let i = 0; i < flat.length; i += 2) {
    const at = reversed ? flat.length - 2 - i : i;
    pen.lineTo(flat[at] / 100, flat[at + 1] / 100);
  }
}

function stroke(pen, name, width, dashes = []) {
  pen.strokeStyle = colour(name);
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.stroke();
}

function outline(pen, [, x, y, yaw], [length, width], grown = 0) {
  pen.save();
  pen.translate(x / 100, y / 100);
  pen.rotate(yaw / 1000);
  pen.beginPath();
  pen.roundRect(-length / 2 - grown, -width / 2 - grown, length + 2 * grown, width + 2 * grown, 0.3);
  pen.restore();
}

function drawRoad(pen, drive, pixel) {
  const lanes = drive.lanes?.map((index) => data.lanes[index]) ?? data.lanes;
  pen.fillStyle = colour("road");
  for (const [left, right] of lanes) {
    pen.beginPath();
    trace(pen, left);
    trace(pen, right, true);
    pen.fill();
    stroke(pen, "road", 1); // a margin, which also hides the seam between two lanelets
  }
  // Dashes show that the road moves.
  for (const bound of lanes.flat()) {
    pen.beginPath();
    trace(pen, bound);
    stroke(pen, "other", 1.3 * pixel, [3, 3]);
  }
}

function drawBeliefs(pen, vehicle, step, pixel) {
  if (!vehicle.tracks || step >= vehicle.tracks.length) return;
  if (vehicle.tracks[step][0]) {
    pen.beginPath();
    trace(pen, vehicle.paths[step]);
    stroke(pen, "tracked", 1.5 * pixel);
    outline(pen, vehicle.tracks[step], vehicle.size);
    stroke(pen, "tracked", 1.5 * pixel);
  }
  if (vehicle.detections[step][0]) {
    outline(pen, vehicle.detections[step], vehicle.size);
    stroke(pen, "detected", 1.5 * pixel);
  } else if (vehicle.poses[step][0]) {
    outline(pen, vehicle.poses[step], vehicle.size, 0.4);
    stroke(pen, "missed", 2 * pixel);
  }
}

// A label that would hide its box, such as a pedestrian's, goes above it.
function drawLabel(pen, text, [, x, y], [length, width], scale, ratio) {
  const at = pen.getTransform().transformPoint({ x: x / 100, y: y / 100 });
  pen.save();
  pen.setTransform(ratio, 0, 0, ratio, at.x, at.y);
  pen.font = "bold 11px sans-serif";
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  const fits = pen.measureText(text).width < (length * scale) / ratio;
  pen.fillStyle = colour(fits ? "ink" : "other");
  pen.fillText(text, 0, fits ? 1 : -8 - (width * scale) / ratio / 2);
  pen.restore();
}

// Wide enough to hold the vehicle concerned at the step of the failure.
function viewWidth(drive, canvas) {
  const at = (slot) => drive.vehicles.find((one) => one.slot === slot)?.poses[drive.failedAt];
  const [ego, other] = [at(0), at(drive.involved)];
  const apart = other?.[0] ? Math.hypot(other[1] - ego[1], other[2] - ego[2]) / 100 : 0;
  const forRoad = (VIEW.across * canvas.width) / canvas.height;
  return Math.min(Math.max(VIEW.least, forRoad, (apart + 8) / (1 - EGO_AT)), VIEW.most);
}

function draw(canvas, drive, step) {
  const ratio = window.devicePixelRatio;
  canvas.width = canvas.clientWidth * ratio;
  canvas.height = canvas.clientHeight * ratio;
  const pen = canvas.getContext("2d");
  const scale = canvas.width / viewWidth(drive, canvas);
  const [, x, y] = drive.vehicles[0].poses[step];
  pen.fillStyle = colour("verge");
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.setTransform(scale, 0, 0, -scale, canvas.width * EGO_AT, canvas.height / 2);
  pen.rotate(-drive.roadYaw[step] / 1000);
  pen.translate(-x / 100, -y / 100);

  const pixel = ratio / scale;
  drawRoad(pen, drive, pixel);
  pen.beginPath();
  trace(pen, drive.vehicles[0].poses.slice(0, step + 1).flatMap((pose) => pose.slice(1, 3)));
  stroke(pen, "ego", 2 * pixel);
  const present = drive.vehicles.filter((vehicle) => vehicle.poses[step][0]);
  for (const { slot, poses, size } of present) {
    outline(pen, poses[step], size);
    pen.fillStyle = colour(slot === 0 ? "ego" : slot === drive.involved ? "involved" : "other");
    pen.fill();
  }
  for (const vehicle of drive.vehicles) drawBeliefs(pen, vehicle, step, pixel);
  for (const { slot, poses, size } of present) {
    drawLabel(pen, data.ids[slot], poses[step], size, scale, ratio);
  }
}

function setUp(failure) {
  const drive = data.drives[failure.dataset.drive];
  const [canvas, button, slider, readout, chart, cursor] = [
    "canvas", "button", "input", "output", "svg", ".cursor",
  ].map((selector) => failure.querySelector(selector));
  const last = Number(slider.max);
  let timer = null;

  function show() {
    const step = Number(slider.value);
    const [time, speed] = [(step * data.dt).toFixed(2), drive.speed[step].toFixed(1)];
    readout.textContent = `step ${step}, ${time} s, ${speed} m/s`;
    cursor.setAttribute("transform", `translate(${(chart.dataset.span * step) / (last || 1)} 0)`);
    if (failure.open && canvas.clientWidth) draw(canvas, drive, step);
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }

  function play() {
    const step = Number(slider.value);
    if (step === last || step === drive.failedAt) slider.value = 0;
    button.textContent = "Pause";
    show();
    timer = setInterval(() => {
      slider.stepUp();
      show();
      if (Number(slider.value) === last) pause();
    }, 1000 * data.dt);
  }

  button.addEventListener("click", () => (timer === null ? play() : pause()));
  slider.addEventListener("input", () => { pause(); show(); });
  failure.addEventListener("toggle", () => (failure.open ? show() : pause()));
  window.addEventListener("resize", show);
  show();
}

document.querySelectorAll(".failure[data-drive]").forEach(setUp);
