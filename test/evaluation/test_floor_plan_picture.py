import numpy as np
import pytest
from drawn_plans import in_map, two_rooms
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from delay_ranging.evaluation.floor_plan_picture import draw_floor_plan


def test_a_turned_plan_is_drawn_in_the_map_frame_and_in_view():
    canvas = FigureCanvasAgg(Figure(figsize=(6, 6), dpi=100))
    axes = canvas.figure.add_subplot()
    draw_floor_plan(axes, two_rooms(yaw=2.0))
    canvas.draw()
    wall_cabinet_floor = in_map([5 + 2j, 3 + 3.3j, 7 + 3j], yaw=2.0)
    columns, rows = axes.transData.transform(wall_cabinet_floor).astype(int).T
    shades = np.asarray(canvas.buffer_rgba())[599 - rows, columns, 0]
    assert shades.tolist() == pytest.approx([40, 220, 255], abs=1)
    assert np.ptp(axes.get_xlim()) < 10
