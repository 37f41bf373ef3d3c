"""The [[material]] table."""

import hyperkrig as hk
from hyperkrig_fem.case import schema
from hyperkrig_fem.case.formulas import Formula
from hyperkrig_fem.case.oracle_table import read_law, read_oracle
from hyperkrig_fem.case.section import REQUIRED, Section, is_number


def read_material(table: Section, several: bool) -> schema.MaterialEntry:
    """Read one material. If the case has `several`, it must name its region."""
    learned = "model" in table or "oracle" in table
    if learned == ("law" in table) or (learned and "parameters" in table):
        raise table.error(
            'needs either model = "file.npz", an oracle, or law = "name" with its parameters.'
        )
    given = table.values.get("model", table.values.get("law"))
    instance = given if isinstance(given, hk.Material) else None
    if isinstance(given, type):
        raise table.error(f"has the class {given.__name__}. Call it with its parameters.")
    if instance and "parameters" in table:
        raise table.error(
            "has a law that is an object, with its own parameters. Remove parameters, and assign "
            'to the object; or name the law, as in law = "metal".'
        )
    if instance and "oracle" in table and not isinstance(instance, hk.Model):
        raise table.error("model must be a learned model, for the oracle to go on from.")
    incompressible = table.flag("incompressible", False)
    bulk_modulus = table.positive("bulk_modulus", None)
    if incompressible and bulk_modulus:
        raise table.error("is either incompressible or has a bulk_modulus. Remove one.")
    return schema.MaterialEntry(
        where=table.where,
        model=table.file("model") if "model" in table and not instance else None,
        law=read_law(table) if "law" in table and not instance else None,
        instance=instance,
        oracle=read_oracle(table),
        region=table.group("region", REQUIRED if several else None),
        fibres=_fibres(table),
        mixed=table.flag("mixed", None),
        incompressible=incompressible,
        bulk_modulus=bulk_modulus,
    )


def _fibres(table: Section) -> list[list[Formula]] | schema.FibreFile | None:
    given = table.values.get("fibres")
    if given is None:
        return None
    if isinstance(given, str | dict):
        keys = given if isinstance(given, dict) else {"file": given}
        source = Section(keys, table.path, "[[material]] fibres", "file field")
        return schema.FibreFile(source.file("file"), source.texts("field"))
    vectors = given if isinstance(given, list) and given and isinstance(given[0], list) else [given]
    for vector in vectors:
        listed = isinstance(vector, list) and len(vector) in (2, 3)
        if not listed or not all(is_number(v) or isinstance(v, str) for v in vector):
            raise table.error(
                "fibres must be a file, a vector of numbers or formulas, or two vectors."
            )
    return [[Formula(v, f"{table.where} fibres") for v in [*vector, 0][:3]] for vector in vectors]
