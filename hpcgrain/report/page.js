for (const viewer of document.querySelectorAll(".viewer")) {
  const views = [...viewer.querySelectorAll(".view")];
  const slider = viewer.querySelector("input");
  const button = viewer.querySelector("button");

  // The same map is the large one in every frame.
  const enlarge = (figure) => {
    const place = [...figure.parentNode.children].indexOf(figure);
    for (const view of views.filter((view) => view.children[place])) {
      [...view.children].forEach((other, index) => other.classList.toggle("large", index === place));
    }
  };
  for (const figure of viewer.querySelectorAll("figure")) {
    figure.addEventListener("click", () => enlarge(figure));
    figure.addEventListener("keydown", (event) => event.key === "Enter" && enlarge(figure));
  }
  if (!slider) continue;

  let timer = null;
  const show = (place) => {
    slider.value = place;
    views.forEach((view, index) => (view.hidden = index !== place));
    viewer.querySelector("output").textContent = views[place].dataset.caption;
  };
  const pause = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  const advance = () => {
    show((slider.valueAsNumber + 1) % views.length);
    if (slider.valueAsNumber === views.length - 1) pause();
  };
  slider.addEventListener("input", () => {
    pause();
    show(slider.valueAsNumber);
  });
  button.addEventListener("click", () => {
    if (timer) return pause();
    button.textContent = "Pause";
    timer = setInterval(advance, 600);
    advance();
  });
}
