"""The page's findings as JSON, for programs."""

import msgspec

from edge.views.report.battery_report import BatteryReport
from edge.views.report.warranty_answer import warranty_answer


def findings_json(report: BatteryReport) -> bytes:
    """One object, on one line."""
    verdict, claim = report.verdict, warranty_answer(report)
    return msgspec.json.encode(
        {
            "battery": report.name,
            "tone": verdict.tone,
            "headline": verdict.headline,
            "detail": verdict.detail,
            "health": report.latest,
            "alarms": report.active_alarms,
            "packs": report.packs,
            "stress": report.treatment,
            "advice": report.advice,
            "warranty": msgspec.structs.asdict(report.warranty)
            | {"message": f"{claim.lead} {claim.rest}".strip()},
        }
    )
