"use strict";
function download(url, name) {
  Object.assign(document.createElement("a"), { href: url, download: name }).click();
}

for (const button of document.querySelectorAll("figure button")) {
  button.addEventListener("click", async () => {
    const figure = button.closest("figure");
    const svg = figure.querySelector("svg");
    const source = new XMLSerializer().serializeToString(svg);
    const url = URL.createObjectURL(new Blob([source], { type: "image/svg+xml" }));
    if (button.textContent === "SVG") return download(url, `${figure.id}.svg`);
    const image = Object.assign(new Image(), { src: url });
    await image.decode();
    const { width, height } = svg.viewBox.baseVal;
    const canvas = Object.assign(document.createElement("canvas"), { width: 4 * width, height: 4 * height });
    canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
    canvas.toBlob((blob) => download(URL.createObjectURL(blob), `${figure.id}.png`));
  });
}
