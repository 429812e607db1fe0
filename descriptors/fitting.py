"""The training loop and ONNX export shared by every network. Needs PyTorch (extra ``train``)."""

import logging
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn

log = logging.getLogger("coverdex")


def fit(
    network: nn.Module,
    batch_loss: Callable[[np.random.Generator], Tensor],
    *,
    steps: int,
    checkpoint: Path,
    learning_rate: float = 3e-3,
    weight_decay: float = 0.02,
    seed: int = 0,
    checkpoint_steps: int = 100,
    method: type[torch.optim.AdamW] = torch.optim.AdamW,
) -> None:
    """Run ``method`` with warm-up and cosine decay, resuming from ``checkpoint`` if it exists.

    Every step seeds its own generators, so an interrupted run ends with the weights of an unbroken one.
    """
    optimiser = method(network.parameters(), learning_rate, weight_decay=weight_decay)
    done, losses = 0, []
    if checkpoint.exists():
        state = torch.load(checkpoint, weights_only=True)
        network.load_state_dict(state["network"])
        optimiser.load_state_dict(state["optimiser"])
        done = state["step"]
        log.info("resuming at step %d of %d", done, steps)
    network.train()
    for step in range(done + 1, steps + 1):
        torch.manual_seed(seed * 1_000_003 + step)
        warmth = min(1, step / (0.03 * steps)) * (0.505 + 0.495 * math.cos(math.pi * step / steps))
        optimiser.param_groups[0]["lr"] = learning_rate * warmth
        loss = batch_loss(np.random.default_rng([seed, step]))
        optimiser.zero_grad()
        torch.autograd.backward(loss)
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        optimiser.step()
        losses.append(loss.item())
        if step % checkpoint_steps == 0 or step == steps:
            partial = checkpoint.with_suffix(".part")
            torch.save({"network": network.state_dict(), "optimiser": optimiser.state_dict(), "step": step}, partial)
            partial.replace(checkpoint)
            log.info("step %d of %d: loss %.4f", step, steps, np.mean(losses))
            losses.clear()
    network.eval()


def half_precision() -> torch.autocast:
    """bfloat16 where the processor has it: about twice the training speed."""
    return torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported())


def export(
    network: nn.Module,
    inputs: Mapping[str, Tensor],
    path: Path,
    *,
    metadata: Mapping[str, str],
    square: Collection[str] = (),
) -> None:
    """Write ONNX whose inputs may have any length on their first two axes, and ``square`` ones on the third too."""
    axes = {name: {axis: f"{name}_{axis}" for axis in range(3 if name in square else 2)} for name in inputs}
    partial = path.with_name(path.name + ".part")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tracing exporter is deprecated, but needs no further package
        torch.onnx.export(
            network.eval(),
            tuple(inputs.values()),
            partial,
            input_names=list(inputs),
            dynamic_axes=axes,
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load(partial, format="protobuf")
    onnx.helper.set_model_props(model, dict(metadata))
    onnx.save(model, partial, format="protobuf")
    partial.replace(path)
