"""The corrections of SBAS on L1 (RTCA DO-229, appendix A): messages, and what holds at a given time."""
