"""The archive of each instrument. It is apart from their list, which is quick to import."""

from grbsearch.instruments.batse.mission import Batse
from grbsearch.instruments.gbm.mission import Gbm
from grbsearch.instruments.mission import Mission

MISSIONS: dict[str, Mission] = {mission.instrument.key: mission for mission in (Batse(), Gbm())}
