"""Zero-based columns of MATPOWER's tables (case format version 2)."""

PQ = 1
PV = 2
REF = 3
ISOLATED = 4
BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN, LAM_P, LAM_Q = range(15)

GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN, PC1, PC2 = range(12)
QC1MIN, QC1MAX, QC2MIN, QC2MAX = range(12, 16)
RAMP_AGC, RAMP_10, RAMP_30 = range(16, 19)
GEN_WIDTH = 21
DROPPED = -99  # the status of a row that only keeps the number of a generator which the user has dropped

F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)
PF, QF, PT, QT = range(13, 17)

PW_LINEAR = 1
POLYNOMIAL = 2
MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)

DC_STATUS, DC_PF, DC_PT, DC_QF, DC_QT, DC_VF, DC_VT, DC_PMIN, DC_PMAX = range(2, 11)
DC_QMINF, DC_QMAXF, DC_QMINT, DC_QMAXT, DC_LOSS0, DC_LOSS1 = range(11, 17)
