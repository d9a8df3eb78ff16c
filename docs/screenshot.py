"""Takes the picture of napari.md: xvfb-run -a -s "-screen 0 1600x1100x24" python docs/screenshot.py"""

import time
from pathlib import Path

from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

import volsynth as vs
from volsynth._apps.napari.panel import open_viewer
from volsynth._apps.napari.reader import as_layer


def main() -> None:
    viewer = open_viewer([as_layer(vs.draw_sample("electrode", 320), "electrode")])
    viewer.window.resize(1280, 860)
    panel = viewer.window.dock_widgets["volsynth"]
    panel.form.fields["size"].setText("96")
    panel.buttons["Draw rectangle"].click()
    viewer.layers.selection.active.add_rectangles([[20, 20], [300, 310]])
    panel.buttons["Paint mask"].click()
    for step in range(0, 60, 4):
        viewer.layers.selection.active.paint((70 + step, 220 + step / 2), 1)
    panel.buttons["Synthesize"].click()
    settled = 0
    while settled < 10:
        QApplication.processEvents()
        time.sleep(0.1)
        settled += not panel.busy
    window = panel.window()
    window.screen().grabWindow(window.winId()).save(str(Path(__file__).parent / "pictures" / "napari.jpg"), quality=85)
    viewer.close()
    # With no event loop the widgets would outlive Qt, and crash Python as it exits.
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


if __name__ == "__main__":
    main()
