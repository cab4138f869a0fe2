/* Walk through the pieces of a cell on which the control u = clip(w(q), lower, upper) is affine.
 *
 * w minimises q w + tikhonov w² / 2 + sparsity |w|. It is zero for |q| ≤ sparsity, and beyond that a ramp in q, or
 * infinite without a Tikhonov weight. The signs of a few affine functions decide which formula holds, and a piece
 * is split wherever one of them changes. So bounds that vary in space need no code of their own.
 */

#include "simplex.h"

enum { MOST_NODES = CORNERS * (CORNERS + 1) * (CORNERS + 2) / 6 }; /* of degree 3 */
enum { QUADRATIC_NODES = CORNERS * (CORNERS + 1) / 2 };

/* A subdivision of the reference cell into simplices of one size, and the basis functions projected onto it. */
typedef struct {
    int64_t simplices, nodes;
    const double *corners; /* [simplices][CORNERS][CORNERS] */
    const double *table;   /* [simplices][CORNERS][nodes] */
    const double *mass;    /* [CORNERS + 1][nodes][nodes]: the integral of λ_v φ_i φ_j, and then of φ_i φ_j */
    const double *bulges;  /* [nodes - CORNERS][CORNERS + 2]: a node's place, and its function's range in `table` */
} Lattice;

/* A function on all cells: rows of nodal values, or one number if there are no rows. */
typedef struct {
    const double *rows;
    double constant;
} Field;

typedef struct {
    double tikhonov, sparsity;
    Field switching, lower, upper;
} Control;

/* The fields at the nodes of a cell, or at the corners of a piece. */
typedef struct {
    double switching[MOST_NODES], lower[MOST_NODES], upper[MOST_NODES];
} Values;

typedef enum { AT_LOWER, AT_ZERO, AT_UPPER, ON_RAMP, CROSSED } Part;
typedef enum { LOWER_IS_NEGATIVE, UPPER_IS_NEGATIVE, WANTS_MORE, WANTS_LESS, BELOW_UPPER, ABOVE_LOWER, TESTS } Test;
enum { NO = -1, OPEN = 0, YES = 1 };

/* What is known of a region. A test holds where its function is negative. */
typedef struct {
    signed char answer[TESTS];
    Test open; /* the one that stopped `decide` */
} Answers;

static inline double direction(const Answers *known) {
    return (known->answer[WANTS_MORE] == YES) - (known->answer[WANTS_LESS] == YES);
}

/* Where w is a ramp, the root of that ramp: w = (root - q) / tikhonov. */
static inline double ramp_root(const Control *control, const Answers *known) {
    return -direction(known) * control->sparsity;
}

static inline void test_function(const Control *control, const Values *values, int count, const Answers *known,
                                 Test test, double *result) {
    const double root = ramp_root(control, known), weight = control->tikhonov;
    const int is_zero = control->sparsity || !weight ? !direction(known) : 0;
    for (int i = 0; i < count; i++) {
        const double q = values->switching[i], lower = values->lower[i], upper = values->upper[i];
        switch (test) {
            case LOWER_IS_NEGATIVE: result[i] = lower; break;
            case UPPER_IS_NEGATIVE: result[i] = upper; break;
            case WANTS_MORE: result[i] = q + control->sparsity; break;
            case WANTS_LESS: result[i] = control->sparsity - q; break;
            case BELOW_UPPER: result[i] = is_zero ? -upper : root - weight * upper - q; break;
            default: result[i] = is_zero ? lower : q - (root - weight * lower);
        }
    }
}

static inline void settle(const Control *control, Answers *known, Test test, int answer, int by_cut) {
    known->answer[test] = answer;
    /* Without sparsity these two share their zero, along which round-off must not cut a second time. */
    if (test == WANTS_MORE && (answer == YES || (by_cut && !control->sparsity))) known->answer[WANTS_LESS] = -answer;
}

/* Bounds on a function over all simplices of a lattice, which see a sign change between the nodes too. */
static inline void lattice_range(const Lattice *lattice, const double *values, double *low, double *high) {
    find_range(values, low, high);
    for (int node = CORNERS; lattice && node < lattice->nodes && isfinite(values[0]); node++) {
        const double *place = lattice->bulges + (CORNERS + 2) * (node - CORNERS), *range = place + CORNERS;
        double bulge = 0;
        for (int i = 0; i < CORNERS; i++) bulge += place[i] * (values[node] - values[i]);
        *low += bulge * range[bulge < 0];
        *high += bulge * range[bulge >= 0];
    }
}

static inline int ask(const Control *control, const Values *values, const Lattice *lattice, Answers *known, Test test) {
    if (known->answer[test] == OPEN) {
        double function[MOST_NODES], low, high;
        test_function(control, values, lattice ? lattice->nodes : CORNERS, known, test, function);
        lattice_range(lattice, function, &low, &high);
        known->open = test;
        if (!(low < 0 && high > 0)) settle(control, known, test, low < 0 ? YES : NO, 0);
    }
    return known->answer[test];
}

/* The part of the law that holds on a whole cell of a lattice, or without one on a piece. */
static inline Part decide(const Control *control, const Values *values, const Lattice *lattice, Answers *known) {
#define ASK(test) \
    if (ask(control, values, lattice, known, test) == OPEN) return CROSSED
    if (control->sparsity) { /* so that |u| is affine too */
        ASK(LOWER_IS_NEGATIVE);
        ASK(UPPER_IS_NEGATIVE);
    }
    const int has_steps = control->sparsity || !control->tikhonov;
    if (has_steps) {
        ASK(WANTS_MORE);
        ASK(WANTS_LESS);
        if (!control->tikhonov && direction(known)) return direction(known) > 0 ? AT_UPPER : AT_LOWER;
    }
    ASK(BELOW_UPPER);
    if (known->answer[BELOW_UPPER] == NO) return AT_UPPER;
    ASK(ABOVE_LOWER);
    if (known->answer[ABOVE_LOWER] == NO) return AT_LOWER;
    return has_steps && !direction(known) ? AT_ZERO : ON_RAMP;
#undef ASK
}

/* The control where one part of the law holds. */
static inline void control_values(const Control *control, const Values *values, int count, const Answers *known,
                                  Part part, double *result) {
    for (int i = 0; i < count; i++)
        result[i] = part == AT_LOWER   ? values->lower[i]
                    : part == AT_UPPER ? values->upper[i]
                    : part == AT_ZERO  ? 0
                                       : (ramp_root(control, known) - values->switching[i]) / control->tikhonov;
}

static inline double clip(double value, double lower, double upper) {
    return value < lower ? lower : value > upper ? upper : value;
}

/* Apply `count` rows of `width` weights to each field. A constant is copied, since it may be infinite. */
static inline void transform(const Control *control, const Values *from, const double *weights, int count, int width,
                             Values *to) {
    for (int i = 0; i < count; i++, weights += width) {
        to->switching[i] = dot(weights, from->switching, width);
        to->lower[i] = control->lower.rows ? dot(weights, from->lower, width) : control->lower.constant;
        to->upper[i] = control->upper.rows ? dot(weights, from->upper, width) : control->upper.constant;
    }
}

static inline void read_field(const Field *field, int64_t cell, int nodes, double *result) {
    for (int i = 0; i < nodes; i++) result[i] = field->rows ? field->rows[cell * nodes + i] : field->constant;
}

static inline void read_cell(const Control *control, int64_t cell, int nodes, Values *values) {
    read_field(&control->switching, cell, nodes, values->switching);
    read_field(&control->lower, cell, nodes, values->lower);
    read_field(&control->upper, cell, nodes, values->upper);
}

/* What a walk calls back: for each piece, with the control at its corners; and if given, for each piece of a step. */
typedef struct Walk {
    const Control *control;
    Values values; /* at the vertices of the simplex that is walked */
    void (*on_piece)(struct Walk *walk, const Piece *piece, Part part, const double *control);
    void (*on_step)(struct Walk *walk, const Piece *piece, Test test);
    void *state;
} Walk;

/* `values` are those at the piece's corners. */
static void walk_piece(Walk *walk, const Piece *piece, const Values *values, Answers known) {
    const Control *control = walk->control;
    double function[CORNERS];
    const Part part = decide(control, values, NULL, &known);
    if (part != CROSSED) {
        control_values(control, values, CORNERS, &known, part, function);
        /* On a steep ramp, the round-off in a cut would carry the control beyond its bounds. */
        for (int i = 0; part == ON_RAMP && i < CORNERS; i++)
            function[i] = clip(function[i], values->lower[i], values->upper[i]);
        walk->on_piece(walk, piece, part, function);
        return;
    }
    const Test test = known.open;
    test_function(control, values, CORNERS, &known, test, function);
    const Ranking ranking = rank_corners(function);
    Piece pieces[MOST_PATHS];
    if (walk->on_step && !control->tikhonov && (test == WANTS_MORE || test == WANTS_LESS))
        for (int i = interface_pieces(piece, function, &ranking, pieces); i--;) walk->on_step(walk, &pieces[i], test);
    for (int answer = YES; answer >= NO; answer -= 2) {
        Answers inside = known;
        settle(control, &inside, test, answer, 1);
        const int count = side_pieces(piece, function, &ranking, answer == YES, pieces);
        for (int i = 0; i < count; i++) {
            Values inner;
            transform(control, &walk->values, pieces[i].at[0], CORNERS, CORNERS, &inner);
            walk_piece(walk, &pieces[i], &inner, inside);
        }
    }
}
