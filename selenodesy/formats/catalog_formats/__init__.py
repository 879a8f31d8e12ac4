"""The catalogue's file formats. Importing this package enters them all in the register."""

from selenodesy.formats.catalog_formats import (
    delimited,
    geojson,
    geopackage,
    isis,
    parquet,
    pds4,
    printed,
)
from selenodesy.network.catalog_files import CatalogFormat, register

for _entry in (
    CatalogFormat("csv", (".csv",), delimited.read, delimited.write, ("crs",), delimited.files),
    CatalogFormat("gpkg", (".gpkg",), geopackage.read, geopackage.write, ("crs", "ellipses")),
    CatalogFormat("geojson", (".geojson", ".json"), geojson.read, geojson.write, ("crs",)),
    CatalogFormat("parquet", (".parquet",), parquet.read, parquet.write, ("crs",)),
    CatalogFormat("pds4", (".xml", ".lblx", ".tab"), pds4.read, pds4.write, ("crs",), pds4.files),
    CatalogFormat("list", (".txt", ".lis"), printed.read, printed.write),
    CatalogFormat("isis", (".net", ".pvl"), isis.read, isis.write, ("network",)),
):
    register(_entry)
