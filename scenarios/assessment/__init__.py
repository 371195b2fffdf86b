"""From where the regions stand to a judgement, a status and totals. Nothing here makes a region act."""
