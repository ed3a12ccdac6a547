"""Writes a study's or settlement's result to the store as a page, with its tables and pictures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure
from pydantic import BaseModel

from tasks.publish.report.look import chart_style, data_uri, render
from tasks.spreadsheet import write_csv
from tasks.store import Store
from tasks.store.scratch import list_checksums, scratch_folder
from tasks.text import TextTable

PAGE = "report.html"


@dataclass(frozen=True)
class Page:
    """A page's content. Tables and pictures are keyed by caption, and a picture is drawn only on demand."""

    title: str
    statement: str
    tables: Mapping[str, TextTable]
    pictures: Mapping[str, Callable[[], Figure]]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


def write_page(
    page: Page, result: BaseModel, frames: Mapping[str, pd.DataFrame], store: Store, key: str
) -> None:
    """Store the page, each picture as PNG, each frame as Parquet and CSV, and the result as JSON."""
    with scratch_folder() as folder, chart_style():
        figures = {caption: draw() for caption, draw in page.pictures.items()}
        for caption, figure in figures.items():
            figure.savefig(folder / f"{slug(caption)}.png", dpi=150)
        for name, frame in frames.items():
            frame.to_parquet(folder / f"{name}.parquet", index=False)
            write_csv(folder / f"{name}.csv", list(frame.columns), csv_cells(frame))
        images = {caption: data_uri(figure) for caption, figure in figures.items()}
        (folder / PAGE).write_text(render("page.html", page=page, images=images), encoding="utf-8")
        (folder / "summary.json").write_text(result.model_dump_json(indent=1), encoding="utf-8")
        list_checksums(folder)
        store.upload(folder, key)


def slug(caption: str) -> str:
    return caption.lower().replace(" ", "-")


def csv_cells(frame: pd.DataFrame) -> Iterator[list[object]]:
    rounded = frame.round(dict.fromkeys(frame.select_dtypes(float).columns, 4))
    for row in rounded.itertuples(index=False):
        yield [
            cell.isoformat() if isinstance(cell, pd.Timestamp) else None if pd.isna(cell) else cell
            for cell in row
        ]
