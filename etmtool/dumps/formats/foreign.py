"""Refuse, with advice, files that hold no dump but whose datasets might be taken for one."""

from etmtool.dumps.containers.opening import Container
from etmtool.dumps.contents import Contents
from etmtool.dumps.formats import Format
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.proposal import Lack, Proposal, Uninterpreted


def _advice(container: Container) -> str | None:
    paths = container.tree.datasets.keys() if container.tree else set[str]()
    if paths >= {"CopyMetaData", "observations"}:
        return (
            "this is DART's obs_epoch file, whose copies mix means, spreads and members; give the "
            "obs_seq.final that it was made from, with members stored by num_output_obs_members"
        )
    if any(path.endswith("/block0_values") or "/_i_table/" in path for path in paths):
        return (
            "this is a pandas HDFStore, whose blocks mix the columns; save each array by "
            "itself, as "
            "in numpy.savez(OUT, Yb=frame[members].to_numpy(), R=frame[variance].to_numpy())"
        )
    return None


def _is_dart_state(container: Container) -> bool:
    paths = container.tree.datasets.keys() if container.tree else set[str]()
    return paths >= {"state", "location"} and bool(paths & {"MemberMetadata", "inputnml"})


def _is_foreign(container: Container) -> bool:
    return bool(_advice(container)) or _is_dart_state(container)


def _read(container: Container, options: ReadOptions) -> Contents:
    assert container.tree is not None
    if _is_dart_state(container):
        proposal = Proposal({"Xb": f"{container.name.file}:state"})
        reason = "this is DART's state, which goes with the run's obs_seq.final"
        raise Uninterpreted(reason, container.tree.datasets, Lack.OBSERVATIONS, proposal)
    raise Uninterpreted(str(_advice(container)), container.tree.datasets, Lack.MEMBERS)


FORMAT = Format(_is_foreign, _read)
