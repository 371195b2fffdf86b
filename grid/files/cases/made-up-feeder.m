function mpc = made_up_feeder
% A radial 20 kV feeder with 5.2 MW of load and three small units. Every number is made up.
% Beside prices of about 40 $/MWh, one unit is cheap, one is at the margin, and one is dear.
mpc.version = '2';
mpc.baseMVA = 10;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	20	1	1	1;
	2	1	0.6	0.2	0	0	1	1	0	20	1	1.1	0.9;
	3	1	0.4	0.15	0	0	1	1	0	20	1	1.1	0.9;
	4	1	0.7	0.25	0	0	1	1	0	20	1	1.1	0.9;
	5	1	0.3	0.1	0	0	1	1	0	20	1	1.1	0.9;
	6	1	0.5	0.15	0	0	1	1	0	20	1	1.1	0.9;
	7	1	0.4	0.1	0	0	1	1	0	20	1	1.1	0.9;
	8	1	0.6	0.2	0	0	1	1	0	20	1	1.1	0.9;
	9	1	0.3	0.1	0	0	1	1	0	20	1	1.1	0.9;
	10	1	0.5	0.2	0	0	1	1	0	20	1	1.1	0.9;
	11	1	0.5	0.15	0	0	1	1	0	20	1	1.1	0.9;
	12	1	0.4	0.1	0	0	1	1	0	20	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	10	-10	1	10	1	10	-10;
	7	0	0	0.4	-0.4	1	10	1	1	0;
	10	0	0	0.6	-0.6	1	10	1	1.5	0;
	12	0	0	0.3	-0.3	1	10	1	0.8	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	tap	shift	status	angmin	angmax
mpc.branch = [
	1	2	0.008	0.012	0	10	0	0	0	0	1	-360	360;
	2	3	0.01	0.014	0	10	0	0	0	0	1	-360	360;
	3	4	0.012	0.014	0	6	0	0	0	0	1	-360	360;
	4	5	0.015	0.015	0	6	0	0	0	0	1	-360	360;
	5	6	0.02	0.016	0	4	0	0	0	0	1	-360	360;
	6	7	0.022	0.016	0	4	0	0	0	0	1	-360	360;
	3	8	0.018	0.015	0	4	0	0	0	0	1	-360	360;
	8	9	0.02	0.016	0	4	0	0	0	0	1	-360	360;
	9	10	0.024	0.017	0	4	0	0	0	0	1	-360	360;
	5	11	0.022	0.016	0	4	0	0	0	0	1	-360	360;
	11	12	0.026	0.018	0	4	0	0	0	0	1	-360	360;
];

mpc.gencost = [
	2	0	0	3	0	40	0;
	2	0	0	3	0	15	0;
	2	0	0	3	6	31	0;
	2	0	0	3	0	70	0;
];
