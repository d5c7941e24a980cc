// A click on a heading sorts its table by that column, and a second one the other way.
for (const table of document.querySelectorAll(".sortable table")) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const text = (row) => row.cells[column].textContent;
    const number = (row) => parseFloat(text(row).replace("∞", "Infinity"));
    heading.tabIndex = 0;
    heading.onkeydown = ({ key }) => key === "Enter" && heading.click();
    heading.onclick = () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      const compare = (a, b) =>
        !text(a) - !text(b) || sign * (number(a) - number(b) || text(a).localeCompare(text(b)));
      table.tBodies[0].append(...[...table.tBodies[0].rows].sort(compare));
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
    };
  });
}
