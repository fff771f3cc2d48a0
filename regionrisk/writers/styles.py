"""Styles that QGIS applies on opening: inside the GeoPackage, and in .qml files beside the rasters."""

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from regionrisk.writers.qgis.legends import Legends
from regionrisk.writers.qgis.styles import Band, raster_style, vector_style, xml_text

_TABLES = """
BEGIN;
CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT, f_table_schema TEXT, f_table_name TEXT,
    f_geometry_column TEXT, styleName TEXT, styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
    owner TEXT, ui TEXT, update_time DATETIME);
INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id) VALUES ('layer_styles', 'attributes', 'layer_styles', 0);
CREATE TABLE IF NOT EXISTS gpkg_data_columns (
    table_name TEXT NOT NULL, column_name TEXT NOT NULL, name TEXT, title TEXT, description TEXT, mime_type TEXT,
    constraint_name TEXT, CONSTRAINT pk_gdc PRIMARY KEY (table_name, column_name), CONSTRAINT gdc_tn UNIQUE (table_name, name));
CREATE TABLE IF NOT EXISTS gpkg_data_column_constraints (
    constraint_name TEXT NOT NULL, constraint_type TEXT NOT NULL, value TEXT, min NUMERIC, min_is_inclusive BOOLEAN,
    max NUMERIC, max_is_inclusive BOOLEAN, description TEXT, CONSTRAINT gdcc_ntv UNIQUE (constraint_name, constraint_type, value));
CREATE TABLE IF NOT EXISTS gpkg_extensions (
    table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, definition TEXT NOT NULL, scope TEXT NOT NULL,
    CONSTRAINT ge_tce UNIQUE (table_name, column_name, extension_name));
INSERT INTO gpkg_extensions SELECT name, NULL, 'gpkg_schema', 'http://www.geopackage.org/spec121/#extension_schema', 'read-write'
    FROM sqlite_master WHERE name IN ('gpkg_data_columns', 'gpkg_data_column_constraints');
"""


def style_geopackage(path: Path, layers: Iterable[str], legends: Legends) -> None:
    """Give each layer a default style and one for each other main result, and each result column its alias."""
    styles = []
    columns = []
    for name in layers:
        styles.append((name, "regionrisk", xml_text(vector_style(legends, name, legends.main[name])), True))
        for column in legends.others[name]:
            styles.append((name, column, xml_text(vector_style(legends, name, column)), False))
        for column, alias in legends.aliases(name).items():
            columns.append((name, column, alias, legends.label(column)))
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.executescript(_TABLES)
            database.executemany(
                "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, "
                "styleName, styleQML, useAsDefault) VALUES ('', '', ?, 'geom', ?, ?, ?)",
                styles,
            )
            database.executemany(
                "INSERT OR REPLACE INTO gpkg_data_columns (table_name, column_name, name, description) "
                "VALUES (?, ?, ?, ?)",
                columns,
            )
    except sqlite3.OperationalError as error:
        raise OSError(f"{path.name} could not be written: {error}") from error


def write_raster_style(path: Path, shown: Band, legends: Legends) -> None:
    path.with_suffix(".qml").write_text(xml_text(raster_style(legends, shown)), encoding="utf-8")
