/* The life of one token: issuing, retries, clone detection and revocation. docs/model.md explains it.
 *
 * There is one vehicle, two RSUs that are far apart, a backend and a CA. Time has two values: the vehicle
 * can drive from one RSU to the other between them, but not within one.
 *
 * A claim is a number with one bit each for its PC key, its RSU and its time. A set of claims is a byte.
 *
 * Each name that an #ifdef tests takes one protection away. `model/check` defines them in turn.
 */

#define CLAIM(key, rsu, time)	(4 * (key) + 2 * (rsu) + (time))
#define KEY(claim)		((claim) / 4)
#define NONE			8

#define ONLY(claim)		(1 << (claim))
#define HAS(set, claim)		((set & ONLY(claim)) != 0)
#define WITH_KEY(key)		(15 << 4 * (key))
#define AT_RSU(rsu)		(51 << 2 * (rsu))
#define AT_TIME(time)		(85 << (time))
#define EVERY_CLAIM		255

/* What convicts a vehicle. */
#define TWO_KEYS(set)		((set & WITH_KEY(0)) && (set & WITH_KEY(1)))
#define TWO_RSUS(set)		((set & AT_RSU(0)) && (set & AT_RSU(1)))
#define TOO_FAR(set)		(TWO_RSUS((set & AT_TIME(0))) || TWO_RSUS((set & AT_TIME(1))))
#define CONTRADICT(set)		(TWO_KEYS(set) || TOO_FAR(set))

mtype = { nobody, vehicle, rsu, backend };
mtype dishonest;	/* if it is an RSU, it is RSU 1 */

/* The air belongs to the adversary. An RSU may hear any claim that verifies, as late and as often as the
 * adversary likes, until the air falls quiet for good.
 *
 * A clone signs whatever it likes. Keys, RSUs and times are all alike to it, so its first claim is fixed. A
 * second key convicts whatever its time, so that time is fixed too. */
#define CLONES_CLAIMS		(WITH_KEY(0) | AT_TIME(0))
byte signed_claims;	/* by the token's holder key */
bit quiet;

#if defined(BEARER_TOKENS)
#define VERIFIED		(signed_claims -> EVERY_CLAIM : 0)
#elif defined(CLAIMS_NAME_NO_PLACE)
#define VERIFIED		(signed_claims -> WITH_KEY(0) : 0)
#else
#define VERIFIED		signed_claims
#endif

/* Other faults are counted. So every run ends, and "eventually" needs no assumption of fairness. */
byte mishaps = 2;	/* messages to or from a server that may yet be lost or repeated */
bit crashes = 1;

/* In flight, for any time. */
byte uploads, receipts;	/* an RSU's batch of records, and the backend's word that it has them */
bit to_ca, from_ca;	/* the token, and the CA's entry for the TBL */

byte in_backend;	/* the batch that the backend is working on; its RSU waits for the outcome */
bit revoked;		/* at the CA */
bit on_tbl;		/* at the backend */
bit refuses[2];		/* the RSU has fetched that TBL */

/* For the properties alone. */
byte answered;		/* claims that an honest RSU has sold a PC for, or refused as a second key */
byte certified;		/* those of them that got a PC */
byte forgotten;		/* a sale that its RSU lost track of in a crash, after the backend had taken it */

/* A message arrives. It may stay in flight, to arrive again. */
inline take(messages, which) {
	if
	:: messages = messages & ~which
	:: mishaps > 0 -> mishaps--
	fi
}

#define LOSE(messages, which)	d_step { mishaps > 0 && (messages & which) -> \
					mishaps--; messages = messages & ~which }

proctype Network() {
end:	do
	:: LOSE(uploads, AT_RSU(0))
	:: LOSE(uploads, AT_RSU(1))
	:: LOSE(receipts, AT_RSU(0))
	:: LOSE(receipts, AT_RSU(1))
	:: LOSE(to_ca, 1)
	:: LOSE(from_ca, 1)
	:: d_step { !quiet -> quiet = 1 }
	od
}

#ifdef NO_SPEND_HISTORY
#define MAY_SIGN(claim)		true
#else
#define MAY_SIGN(claim)		!TOO_FAR((history | ONLY(claim)))
#endif

inline sign(claim) {
	history = history | ONLY(claim);
#ifndef SEND_BEFORE_SAVING
	saved = history;
#endif
	signed_claims = signed_claims | ONLY(claim)
}

#define ASK(r)	d_step { !HAS(history, CLAIM(key, r, time)) && MAY_SIGN(CLAIM(key, r, time)) -> \
			sign(CLAIM(key, r, time)) }

/* It asks again whether or not it was answered, which covers every answer that is lost or late. It may
 * hear either RSU at any time, as when a beacon is relayed and its position is spoofed. */
proctype HonestVehicle() {
	byte history, saved;	/* the spend history, in memory and on disk */
	bit key, time;
end:	do
	:: ASK(0)
	:: ASK(1)
	:: d_step { saved != history -> saved = history }
	:: d_step { time == 0 -> time = 1 }
	:: d_step { crashes ->
		crashes = 0;
		history = saved;
#ifdef RANDOM_PC_KEYS
		key = 1
#endif
	}
	od
}

/* A token leaves two records at most: its sale, and the first claim for another key. */
#ifdef NO_MEMORY_OF_SALES
#define IS_SALE(claim)		(sale == NONE || (KEY(claim) > KEY(sale)))
#else
#define IS_SALE(claim)		(sale == NONE)
#endif
#define IS_SECOND_KEY(claim)	(sale != NONE && KEY(claim) != KEY(sale) && !reported)
#define IS_RETRY(claim)		(sale != NONE && KEY(claim) == KEY(sale) && !HAS(certified, sale))

inline judge(claim) {
	signed_claims = (dishonest == vehicle -> CLONES_CLAIMS : signed_claims);
	if
	:: IS_SALE(claim) -> sale = claim; in_hand = claim
	:: else ->
		if
		:: IS_RETRY(claim) -> answer(sale)
		:: else -> reported = 1; in_hand = claim
		fi
	fi
}

/* A claim that would change nothing is left unheard, or a run could go round for ever. */
#define HEAR(claim)	d_step { !quiet && in_hand == NONE && HAS(VERIFIED, claim) && \
				(IS_SALE(claim) || IS_SECOND_KEY(claim) || IS_RETRY(claim)) -> judge(claim) }

inline answer(claim) {
	answered = answered | ONLY(claim);
	certified = certified | (claim == sale -> ONLY(claim) : 0)
}

inline record(claim) {
	spool = spool | ONLY(claim);
	spooled_sale = (claim == sale -> claim : spooled_sale)
}

proctype HonestRsu(bit r) {
	byte sale = NONE, in_hand = NONE;	/* in memory */
	bit reported, half_done;
	byte spool, spooled_sale = NONE;	/* on disk */
end:	do
	:: HEAR(CLAIM(0, r, 0))
	:: HEAR(CLAIM(0, r, 1))
	:: HEAR(CLAIM(1, r, 0))
	:: HEAR(CLAIM(1, r, 1))
#ifdef ANSWER_BEFORE_RECORDING
	:: d_step { in_hand != NONE && !half_done -> answer(in_hand); half_done = 1 }
	:: d_step { half_done -> record(in_hand); half_done = 0; in_hand = NONE }
#else
	:: d_step { in_hand != NONE && !half_done -> record(in_hand); half_done = 1 }
	:: d_step { half_done -> answer(in_hand); half_done = 0; in_hand = NONE }
#endif
	:: d_step { spool && !((uploads | in_backend | receipts) & AT_RSU(r)) ->
		uploads = uploads | spool;
#ifdef UPLOAD_ONCE
		spool = 0
#endif
	}
	:: atomic { (receipts & AT_RSU(r)) -> spool = spool & ~receipts; take(receipts, AT_RSU(r)) }
	:: d_step { on_tbl && !refuses[r] -> refuses[r] = 1 }
	:: d_step { crashes && sale != NONE ->
		crashes = 0; in_hand = NONE; half_done = 0; reported = 0; sale = NONE;
		if
		:: spooled_sale == NONE -> skip
		:: spooled_sale != NONE && !HAS(spool, spooled_sale) -> forgotten = ONLY(spooled_sale)
		:: else ->
#ifdef NO_RECALL
			skip
#else
			sale = spooled_sale
#endif
		fi
	}
	od
}

/* Once it has been shown the token it uploads what it likes: any key, at any time, even in the other's name. */
#define FORGE(claim)	d_step { lies > 0 && signed_claims -> lies--; uploads = uploads | ONLY(claim) }

proctype StolenRsu() {
	byte lies = 2;
end:	do
	:: FORGE(0) :: FORGE(1) :: FORGE(2) :: FORGE(3) :: FORGE(4) :: FORGE(5) :: FORGE(6) :: FORGE(7)
	od
}

/* Two sealed records open each other only if their x differs, and x follows from the PC key and the RSU. */
#ifdef X_NAMES_NO_RSU
#define OPENS(set)		TWO_KEYS(set)
#else
#define OPENS(set)		(TWO_KEYS(set) || TWO_RSUS(set))
#endif

#if defined(SEEN_TWICE_IS_A_CLONE)
#define CONVICTS(set)		((set & VERIFIED) & ((set & VERIFIED) - 1))
#elif defined(RECORDS_GO_UNVERIFIED)
#define CONVICTS(set)		CONTRADICT(set)
#else
#define CONVICTS(set)		CONTRADICT((set & VERIFIED))
#endif

inline store(r) {
	in_backend = uploads & AT_RSU(r);
	stored = stored | in_backend;
#ifdef ACKNOWLEDGE_BEFORE_EXAMINING
	receipts = receipts | in_backend;
#endif
	take(uploads, AT_RSU(r))
}

proctype Backend() {
	byte stored;	/* in the database, as are `has_case` and `on_tbl` */
	bit has_case;
#ifdef ASK_THE_CA_ONCE
	bit asked;
#endif
end:	do
	:: atomic { !in_backend && (uploads & AT_RSU(0)) -> store(0) }
	:: atomic { !in_backend && (uploads & AT_RSU(1)) -> store(1) }
	:: d_step { in_backend ->
		has_case = has_case || (OPENS(stored) && CONVICTS(stored));
		receipts = receipts | in_backend;
		in_backend = 0
	}
	:: d_step { dishonest == backend && OPENS(stored) && !has_case -> has_case = 1 }
	/* It asks the CA only when nothing else can move. That saves states and hides no run: a TBL that came
	 * sooner would only have made an RSU ignore claims, which the air can do as well. */
#ifdef ASK_THE_CA_ONCE
	:: d_step { timeout && has_case && !asked -> to_ca = 1; asked = 1 }
#else
	:: d_step { timeout && has_case && !on_tbl -> to_ca = 1 }
#endif
	:: atomic { from_ca -> take(from_ca, 1); on_tbl = 1 }
	:: d_step { crashes && in_backend -> crashes = 0; in_backend = 0 }
	od
}

/* It takes the backend's word. It is shown no claim, since a claim names a place. */
proctype Ca() {
end:	do
	:: atomic { to_ca -> take(to_ca, 1); revoked = 1; from_ca = 1 }
	od
}

init {
	atomic {
		if
#ifdef STOLEN_BACKEND
		:: dishonest = backend
#else
		:: dishonest = nobody
		:: dishonest = rsu
		:: dishonest = vehicle
#endif
		fi;
		if
		:: dishonest == vehicle -> signed_claims = ONLY(CLAIM(0, 0, 0))
		:: else -> run HonestVehicle()
		fi;
		run HonestRsu(0);
		if
		:: dishonest == rsu -> run StolenRsu()
		:: else -> run HonestRsu(1)
		fi;
		run Backend(); run Ca(); run Network()
	}
}

ltl no_honest_vehicle_is_revoked { [] (revoked -> dishonest == vehicle) }

/* An honest vehicle's token gets one key. A clone gets one from each RSU, and another from the same RSU
 * only after a crash has made it forget a sale that the backend holds. */
#define ONE_KEY			(!TWO_KEYS(certified))
#define ONE_KEY_AT(r)		(!TWO_KEYS((certified & ~forgotten & AT_RSU(r))))
ltl no_token_gets_two_keys { [] (ONE_KEY || (dishonest == vehicle && ONE_KEY_AT(0) && ONE_KEY_AT(1))) }

ltl a_clone_is_caught { [] (CONTRADICT(answered) -> <> (revoked && refuses[0] && refuses[1])) }

/* This one is false. Each RSU decides alone, so a clone is stopped only afterwards. */
ltl not_even_a_clone_gets_two_keys { [] ONE_KEY }
