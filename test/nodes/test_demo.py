import re
import signal

from matplotlib.image import imread


def test_the_demo_ends_by_itself_with_errors_and_a_picture(ros, tmp_path):
    demo = ros.run(
        ["python3", "-m", "delay_ranging.nodes.demo", "--ranges", "--duration", 4, "rate:=20"],
        cwd=tmp_path,
    )
    assert demo.wait() == 0
    assert len(re.findall(r"robot +beacon\d+ +\d\.\d\d", demo.log)) >= 2
    count, rmse = re.search(r"Poses of robot: (\d+).*RMSE ([\d.]+) m", demo.log).groups()
    assert int(count) >= 20
    assert float(rmse) < 0.2
    assert imread(tmp_path / "output/demo.png").std() > 0.05


def test_ctrl_c_ends_the_demo_quietly(ros, tmp_path):
    picture = tmp_path / "picture.png"
    demo = ros.run(
        ["python3", "-m", "delay_ranging.nodes.demo", "--output", picture, "--ranges", "rate:=20"]
    )
    ros.wait_until(lambda: "beacon" in demo.log.partition("error\n")[2], "a first line")
    demo.process.send_signal(signal.SIGINT)
    assert demo.stop(signal.SIGINT) == 0
    assert "Ranges: " in demo.log
    assert picture.exists()
