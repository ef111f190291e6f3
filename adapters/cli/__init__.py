"""The ``skfem-vem`` command."""
