"""A route written as other programs write it. Routes are rows of time, x, y and yaw."""

import numpy as np
from scipy.spatial.transform import Rotation

HEIGHT, VARIANCE = 0.25, 0.0009
COVARIANCE = (np.eye(6) * VARIANCE).ravel().tolist()


def route(count=30, start=0.0, step=0.1, seed=0):
    rng = np.random.default_rng(seed)
    yaw = rng.uniform(-2, 2) + np.cumsum(rng.normal(0.1, 0.2, count)) * min(step, 0.1)
    place = complex(*rng.uniform(2, 9, 2)) + np.cumsum(0.5 * step * np.exp(1j * yaw))
    return np.c_[start + step * np.arange(count), place.real, place.imag, yaw]


def lines(rows, head="", delimiter=","):
    return head + "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def stamp(time):
    return divmod(round(time * 1e6) * 1000, 10**9)


def turn(yaw):
    return [0.0, 0.0, float(np.sin(yaw / 2)), float(np.cos(yaw / 2))]


def poses(rows):
    return [(time, [x, y, HEIGHT, *turn(yaw)]) for time, x, y, yaw in rows.tolist()]


def echo_pose(rows):
    remark = "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"
    return lines(([*stamp(time), "map", *pose] for time, pose in poses(rows)), remark)


def echo_covariance(rows):
    return lines([*stamp(time), "map", *pose, *COVARIANCE] for time, pose in poses(rows))


def echo_odometry(rows, frames=("map", "base_link")):
    tail = [*COVARIANCE, *[0.0] * 42]
    return lines([*stamp(time), *frames, *pose, *tail] for time, pose in poses(rows))


def echo_transform(rows):
    return lines([*stamp(time), "map", "base_link", *pose] for time, pose in poses(rows))


def echo_tf(rows):
    shift = [1.0, 0.0, 0.0, *turn(0)]
    return lines(
        [*stamp(time), "map", "odom", *shift, *stamp(time), "odom", "base_link", x - 1, *rest]
        for time, (x, *rest) in poses(rows)
    )


def plotjuggler(rows):
    """One message a row, received late, beside odometry that is 7 m off."""
    fields = [f"pose/pose/position/{a}" for a in "xyz"]
    fields += [f"pose/pose/orientation/{a}" for a in "xyzw"]
    fields += ["pose/covariance/[0;0]", "pose/covariance/[1;1]"]
    fields += ["header/stamp/sec", "header/stamp/nanosec"]
    table = [["__time", *(f"{topic}/{f}" for topic in ("/amcl_pose", "/odom") for f in fields)]]
    for time, (x, *rest) in poses(rows):
        rest += [VARIANCE, VARIANCE, *stamp(time)]
        table += [[time + 0.03, x, *rest, *[""] * 11], [time + 0.04, *[""] * 11, x + 7, *rest]]
    return lines(table)


def plotjuggler_tf(rows):
    fields = [*(f"translation/{a}" for a in "xyz"), *(f"rotation/{a}" for a in "xyzw")]
    head = ["time", *(f"/tf/{link}/{f}" for link in ("map/odom", "odom/base_link") for f in fields)]
    table = ([time, 1, 0, 0, *turn(0), x - 1, *rest] for time, (x, *rest) in poses(rows))
    return lines([head, *table])


def euroc(rows):
    head = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], "
    head += "q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1], b_w_RS_S_x [rad s^-1]\n"
    return lines(
        ([round(time * 1e6) * 1000, *p[:3], p[6], *p[3:6], 0.5, 0.0] for time, p in poses(rows)),
        head,
    )


def rtab_map(rows):
    table = [[time, *pose, number] for number, (time, pose) in enumerate(poses(rows), 1)]
    landmark = [rows[0, 0] + 0.01, 30, 30, 1, *turn(0), -4]
    return lines([*table, landmark], "#timestamp x y z qx qy qz qw id\n", " ")


def rtab_map_motion_capture(rows):
    world = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])
    optical = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
    table = []
    for time, x, y, yaw in rows.tolist():
        rotation = optical.T @ world.T @ Rotation.from_quat(turn(yaw)).as_matrix() @ optical
        place = optical.T @ world.T @ [x, y, 0]
        table.append([time, *place.tolist(), *Rotation.from_matrix(rotation).as_quat().tolist()])
    return lines(table, "#timestamp x y z qx qy qz qw\n", " ")


def motive(rows, bodies=("Rigid Body 1",), start="2024-03-01 02.30.00.250 PM"):
    """With y up, in millimetres. Each further body is a metre further along x."""
    settings = f"Format Version,1.23,Take Name,a,Take Notes,,Capture Start Time,{start},"
    settings += "Rotation Type,Quaternion,Length Units,Millimeters,Coordinate Space,Global\n\n"
    count = len(bodies)
    table = [
        ["", "Type", *["Rigid Body"] * 8 * count, *["Marker"] * 3],
        ["", "Name", *(body for body in bodies for _ in range(8)), *["Unlabeled 1"] * 3],
        ["", "ID", *["1"] * (8 * count + 3)],
        ["", "", *[*["Rotation"] * 4, *["Position"] * 3, "Mean Marker Error"] * count],
        ["Frame", "Time (Seconds)", *[*"XYZWXYZ", ""] * count, *"XYZ"],
    ]
    table[3] += ["Position"] * 3
    for frame, (time, (x, y, z, _, _, qz, qw)) in enumerate(poses(rows)):
        cells = ([0, qz, 0, qw, 1e3 * (x + n), 1e3 * z, -1e3 * y, 0.2] for n in range(count))
        table.append([frame, time, *(cell for body in cells for cell in body), 1, 2, 3])
    return lines(table, settings)


def nanoseconds(rows):
    return lines(([round(t * 1e6) * 1000, *rest] for t, *rest in rows.tolist()), "time,x,y,yaw\n")


def tum_nanoseconds(rows):
    return lines(([round(time * 1e6) * 1000, *pose] for time, pose in poses(rows)), "", " ")


def eight_columns(rows):
    table = (
        [time, n, x, y, HEIGHT, 0, 0, yaw] for n, (time, x, y, yaw) in enumerate(rows.tolist())
    )
    return lines(table, "stamp,seq,x,y,z,roll,pitch,yaw\n")


WRITERS = (
    *(echo_pose, echo_covariance, echo_odometry, echo_transform, echo_tf),
    *(plotjuggler, plotjuggler_tf, euroc, rtab_map, rtab_map_motion_capture, motive),
    *(nanoseconds, tum_nanoseconds, eight_columns),
)
