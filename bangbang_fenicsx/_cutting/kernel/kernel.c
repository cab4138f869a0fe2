/* What Python calls: the pieces of simplices, and the exact integrals of a control over cells of unit volume. */

#include "law.h"

/* A control on some cells. Integrals are weighted by `density`, which is affine and given at the cells' vertices. */
typedef struct {
    int64_t count;
    Lattice lattice;
    Control control;
    Field density;
} Cells;

/* Room for pieces. `count` goes on beyond `capacity`, so that the caller can try again with enough. */
typedef struct {
    int64_t capacity, count;
    int64_t *parent;
    double *corners, *size, *control;
} Store;

/* A rule on the pieces of a step, with DIM barycentric coordinates for each point. */
typedef struct {
    int64_t count;
    const double *points, *weights;
} Rule;

static const double ONES[20] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};

static void keep(Store *store, int64_t parent, const Piece *piece, int corners, const double *control) {
    const int64_t row = store->count++;
    if (row >= store->capacity) return;
    store->parent[row] = parent;
    store->size[row] = piece->size;
    memcpy(store->corners + row * corners * CORNERS, piece->at, corners * sizeof piece->at[0]);
    if (control) memcpy(store->control + row * CORNERS, control, sizeof piece->at[0]);
}

/* ---- Simplices ---- */

/* The parts below zero, or else the rest. */
void side(int64_t count, const double *values, int64_t below, Store *store) {
    const Piece whole = whole_simplex();
    for (int64_t parent = 0; parent < count; parent++, values += CORNERS) {
        double low, high;
        find_range(values, &low, &high);
        if (low < 0 && high > 0) {
            Piece pieces[MOST_PATHS];
            const Ranking ranking = rank_corners(values);
            const int found = side_pieces(&whole, values, &ranking, below, pieces);
            for (int i = 0; i < found; i++) keep(store, parent, &pieces[i], CORNERS, NULL);
        } else if ((low < 0) == below)
            keep(store, parent, &whole, CORNERS, NULL);
    }
}

void interface(int64_t count, const double *values, Store *store) {
    const Piece whole = whole_simplex();
    for (int64_t parent = 0; parent < count; parent++, values += CORNERS) {
        Piece pieces[MOST_PATHS];
        const Ranking ranking = rank_corners(values);
        if (ranking.negatives == 0 || ranking.negatives == CORNERS) continue;
        const int found = interface_pieces(&whole, values, &ranking, pieces);
        for (int i = 0; i < found; i++) keep(store, parent, &pieces[i], DIM, NULL);
    }
}

/* ---- One cell at a time ---- */

/* A cell, and the sums over the simplex of its lattice that is being walked. */
typedef struct {
    const Cells *cells;
    int64_t index, simplex;
    Values values;
    Answers known;
    Part part;
    double vertex_density[CORNERS], density[CORNERS];
    double vector[CORNERS], matrix[CORNERS][CORNERS], *result;
    const void *extra;
} Cell;

static inline void open_cell(Cell *cell, int64_t index) {
    const Cells *cells = cell->cells;
    cell->index = index;
    cell->known = (Answers){{OPEN}, TESTS};
    read_cell(&cells->control, index, cells->lattice.nodes, &cell->values);
    read_field(&cells->density, index, CORNERS, cell->vertex_density);
    cell->part = decide(&cells->control, &cell->values, &cells->lattice, &cell->known);
}

/* Put a walk on one simplex of the lattice, and return that simplex's rows of the table. */
static inline const double *enter_simplex(Cell *cell, int64_t simplex, Walk *walk) {
    const Lattice *lattice = &cell->cells->lattice;
    const double *table = lattice->table + simplex * CORNERS * lattice->nodes;
    cell->simplex = simplex;
    transform(walk->control, &cell->values, table, CORNERS, lattice->nodes, &walk->values);
    for (int i = 0; i < CORNERS; i++)
        cell->density[i] = dot(lattice->corners + (simplex * CORNERS + i) * CORNERS, cell->vertex_density, CORNERS);
    memset(cell->vector, 0, sizeof cell->vector);
    memset(cell->matrix, 0, sizeof cell->matrix);
    return table;
}

/* The constant bound that the control clearly takes on one simplex of the lattice, as it does on most; or NaN. */
static inline double bound_taken(const Cell *cell, const double *table) {
    const Control *control = &cell->cells->control;
    const int nodes = cell->cells->lattice.nodes;
    if (control->lower.rows || control->upper.rows) return NAN;
    double switching[CORNERS], low, high;
    for (int i = 0; i < CORNERS; i++) /* a length that the compiler knows is unrolled */
        switching[i] = nodes == QUADRATIC_NODES ? dot(table + i * nodes, cell->values.switching, QUADRATIC_NODES)
                                                : dot(table + i * nodes, cell->values.switching, nodes);
    find_range(switching, &low, &high);
    const double lower = control->lower.constant, upper = control->upper.constant, sparsity = control->sparsity;
    if (low > (lower < 0 ? sparsity : -sparsity) - control->tikhonov * lower) return lower;
    return high < (upper > 0 ? -sparsity : sparsity) - control->tikhonov * upper ? upper : NAN;
}

static inline const double *walk_simplex(Cell *cell, int64_t simplex, Walk *walk) {
    const double *table = enter_simplex(cell, simplex, walk);
    const Piece whole = whole_simplex();
    walk_piece(walk, &whole, &walk->values, cell->known);
    return table;
}

/* The integrals of an affine function times the density and each of a piece's own barycentric coordinates. */
static inline void weigh(const Cell *cell, const Piece *piece, const double *function, double *result) {
    double density[CORNERS], densities = 0, functions = 0;
    if (!cell->cells->density.rows) {
        const double scale = piece->size / ((DIM + 1) * (DIM + 2)), sum = dot(function, ONES, CORNERS);
        for (int i = 0; i < CORNERS; i++) result[i] = scale * (sum + function[i]);
        return;
    }
    interpolate(piece, cell->density, density);
    for (int i = 0; i < CORNERS; i++) densities += density[i], functions += function[i];
    const double scale = piece->size / ((DIM + 1) * (DIM + 2) * (DIM + 3)), both = dot(density, function, CORNERS);
    for (int i = 0; i < CORNERS; i++)
        result[i] = scale * ((densities + density[i]) * (functions + function[i]) + both + density[i] * function[i]);
}

static inline double integrate(const Cell *cell, const Piece *piece, const double *first, const double *second) {
    double moments[CORNERS];
    weigh(cell, piece, first, moments);
    return dot(moments, second, CORNERS);
}

/* The mass matrix of a cell that is not cut. */
static inline void whole_mass(const Cell *cell, double *mass) {
    const int entries = cell->cells->lattice.nodes * cell->cells->lattice.nodes;
    const double *by_vertex = cell->cells->lattice.mass;
    for (int k = 0; k < entries; k++) {
        mass[k] = 0;
        for (int v = 0; v < CORNERS; v++) mass[k] += cell->vertex_density[v] * by_vertex[v * entries + k];
    }
}

/* The integrals of nodal values times each basis function, on a cell that is not cut. */
static inline void weigh_whole(const Cell *cell, const double *function, double *result) {
    const int nodes = cell->cells->lattice.nodes;
    double own[MOST_NODES * MOST_NODES];
    const double *mass = cell->cells->density.rows ? own : cell->cells->lattice.mass + CORNERS * nodes * nodes;
    if (mass == own) whole_mass(cell, own);
    for (int i = 0; i < nodes; i++) result[i] = dot(mass + i * nodes, function, nodes);
}

/* ---- The part of the law on each cell, and the pieces of the crossed ones ---- */

void parts(const Cells *cells, int8_t *result) {
    Cell cell = {.cells = cells};
    for (int64_t index = 0; index < cells->count; index++) {
        open_cell(&cell, index);
        result[index] = cell.part;
    }
}

static void keep_piece(Walk *walk, const Piece *piece, Part part, const double *control) {
    const Cell *cell = walk->state;
    keep((Store *)cell->extra, cell->index * cell->cells->lattice.simplices + cell->simplex, piece, CORNERS, control);
}

void partition(const Cells *cells, Store *store) {
    Cell cell = {.cells = cells, .extra = store};
    Walk walk = {.control = &cells->control, .on_piece = keep_piece, .state = &cell};
    for (int64_t index = 0; index < cells->count; index++) {
        open_cell(&cell, index);
        for (int64_t simplex = 0; simplex < cells->lattice.simplices; simplex++) walk_simplex(&cell, simplex, &walk);
    }
}

/* ---- The load ---- */

static void add_load(Walk *walk, const Piece *piece, Part part, const double *control) {
    Cell *cell = walk->state;
    double moments[CORNERS];
    weigh(cell, piece, control, moments);
    for (int corner = 0; corner < CORNERS; corner++)
        for (int i = 0; i < CORNERS; i++) cell->vector[i] += moments[corner] * piece->at[corner][i];
}

static void add_ramp_load(Walk *walk, const Piece *piece, Part part, const double *control) {
    if (part == ON_RAMP) add_load(walk, piece, part, control);
}

/* The integral of u φ_i, [cells][nodes]. */
void loads(const Cells *cells, int64_t only_ramps, double *result) {
    const int nodes = cells->lattice.nodes;
    Cell cell = {.cells = cells};
    Walk walk = {.control = &cells->control, .on_piece = only_ramps ? add_ramp_load : add_load, .state = &cell};
    for (int64_t index = 0; index < cells->count; index++, result += nodes) {
        open_cell(&cell, index);
        memset(result, 0, nodes * sizeof *result);
        if (only_ramps && cell.part < ON_RAMP) continue;
        if (cell.part != CROSSED) {
            double control[MOST_NODES];
            control_values(&cells->control, &cell.values, nodes, &cell.known, cell.part, control);
            weigh_whole(&cell, control, result);
            continue;
        }
        for (int64_t simplex = 0; simplex < cells->lattice.simplices; simplex++) {
            const double *table = cells->lattice.table + simplex * CORNERS * nodes, bound = bound_taken(&cell, table);
            if (bound == 0 || (only_ramps && !isnan(bound))) continue;
            if (isnan(bound) || cells->density.rows)
                walk_simplex(&cell, simplex, &walk);
            else
                for (int corner = 0; corner < CORNERS; corner++) cell.vector[corner] = bound / CORNERS;
            for (int corner = 0; corner < CORNERS; corner++)
                for (int i = 0; i < nodes; i++) result[i] += cell.vector[corner] * table[corner * nodes + i];
        }
        for (int i = 0; i < nodes; i++) result[i] /= cells->lattice.simplices;
    }
}

/* ---- Its derivative: a mass matrix on each ramp, and one on each step, weighted by 1 / |∇q| ---- */

static void add_ramp(Walk *walk, const Piece *piece, Part part, const double *control) {
    Cell *cell = walk->state;
    if (part != ON_RAMP) return;
    for (int j = 0; j < CORNERS; j++) {
        double coordinate[CORNERS], moments[CORNERS];
        for (int corner = 0; corner < CORNERS; corner++) coordinate[corner] = piece->at[corner][j];
        weigh(cell, piece, coordinate, moments);
        for (int corner = 0; corner < CORNERS; corner++) {
            const double moment = moments[corner] / walk->control->tikhonov;
            for (int i = 0; i < CORNERS; i++) cell->matrix[j][i] += moment * piece->at[corner][i];
        }
    }
}

static void add_step(Walk *walk, const Piece *piece, Test test) {
    Cell *cell = walk->state;
    const Rule *rule = cell->extra;
    for (int k = 0; k < rule->count; k++) {
        double at[CORNERS] = {0};
        for (int corner = 0; corner < DIM; corner++)
            for (int i = 0; i < CORNERS; i++) at[i] += rule->points[k * DIM + corner] * piece->at[corner][i];
        const double lower = dot(at, walk->values.lower, CORNERS), upper = dot(at, walk->values.upper, CORNERS);
        const double middle = clip(0, lower, upper);
        const double drop = !walk->control->sparsity ? upper - lower
                            : test == WANTS_MORE     ? upper - middle
                                                     : middle - lower;
        const double weight = rule->weights[k] * piece->size * drop * dot(at, cell->density, CORNERS);
        for (int j = 0; j < CORNERS; j++)
            for (int i = 0; i < CORNERS; i++) cell->matrix[j][i] += weight * at[j] * at[i];
    }
}

/* Minus the derivative of `loads` by the switching function on the `chosen` cells, [count][nodes][nodes]. */
void derivatives(const Cells *cells, const Rule *rule, int64_t count, const int64_t *chosen, double *result) {
    const int nodes = cells->lattice.nodes;
    Cell cell = {.cells = cells, .extra = rule};
    Walk walk = {.control = &cells->control, .on_piece = add_ramp, .on_step = add_step, .state = &cell};
    for (int64_t row = 0; row < count; row++, result += nodes * nodes) {
        open_cell(&cell, chosen[row]);
        memset(result, 0, nodes * nodes * sizeof *result);
        if (cell.part == ON_RAMP) {
            whole_mass(&cell, result);
            for (int k = 0; k < nodes * nodes; k++) result[k] /= cells->control.tikhonov;
        }
        for (int64_t simplex = 0; cell.part == CROSSED && simplex < cells->lattice.simplices; simplex++) {
            if (!isnan(bound_taken(&cell, cells->lattice.table + simplex * CORNERS * nodes))) continue;
            const double *table = walk_simplex(&cell, simplex, &walk);
            for (int a = 0; a < CORNERS; a++) {
                if (!cell.matrix[a][a]) continue;
                double half[MOST_NODES] = {0};
                for (int b = 0; b < CORNERS; b++)
                    for (int j = 0; j < nodes; j++) half[j] += cell.matrix[a][b] * table[b * nodes + j];
                for (int i = 0; i < nodes; i++) {
                    const double share = table[a * nodes + i] / cells->lattice.simplices;
                    for (int j = 0; j < nodes; j++) result[i * nodes + j] += share * half[j];
                }
            }
        }
    }
}

/* ---- Totals: the measure of each part, and the integrals of |u| and u² ---- */

enum { MAGNITUDE = CROSSED, SQUARE, TOTALS };

static void add_totals(Walk *walk, const Piece *piece, Part part, const double *control) {
    Cell *cell = walk->state;
    const double scale = *(const double *)cell->extra;
    cell->result[part] += scale * integrate(cell, piece, ONES, ONES);
    cell->result[MAGNITUDE] += scale * fabs(integrate(cell, piece, control, ONES));
    cell->result[SQUARE] += scale * integrate(cell, piece, control, control);
}

/* The sums over cells of the given volumes. The integral of |u| is exact if the law has sparsity. */
void totals(const Cells *cells, const double *volumes, double *result) {
    const int nodes = cells->lattice.nodes;
    double scale, control[MOST_NODES], moments[MOST_NODES];
    Cell cell = {.cells = cells, .result = result, .extra = &scale};
    Walk walk = {.control = &cells->control, .on_piece = add_totals, .state = &cell};
    memset(result, 0, TOTALS * sizeof *result);
    for (int64_t index = 0; index < cells->count; index++) {
        open_cell(&cell, index);
        if (cell.part == CROSSED) {
            scale = volumes[index] / cells->lattice.simplices;
            for (int64_t simplex = 0; simplex < cells->lattice.simplices; simplex++) walk_simplex(&cell, simplex, &walk);
            continue;
        }
        control_values(&cells->control, &cell.values, nodes, &cell.known, cell.part, control);
        weigh_whole(&cell, control, moments);
        result[cell.part] += volumes[index] * dot(cell.vertex_density, ONES, CORNERS) / CORNERS;
        result[MAGNITUDE] += volumes[index] * fabs(dot(moments, ONES, nodes));
        result[SQUARE] += volumes[index] * dot(moments, control, nodes);
    }
}

/* ---- Two controls u and v, on pieces where both are affine ---- */

typedef struct Overlay {
    Cell first, second;
    Walk inner;
    const Piece *outer;
    const double *outer_control;
    double (*integral)(const struct Overlay *overlay, const Piece *piece, const double *u, const double *v);
    double sum;
} Overlay;

static void add_overlap(Walk *walk, const Piece *piece, Part part, const double *v) {
    Overlay *overlay = walk->state;
    Piece placed = {.size = piece->size * overlay->outer->size};
    double u[CORNERS];
    interpolate(piece, overlay->outer_control, u);
    if (!memcmp(u, v, sizeof u)) return;
    for (int corner = 0; corner < CORNERS; corner++)
        for (int k = 0; k < CORNERS; k++)
            for (int i = 0; i < CORNERS; i++) placed.at[corner][i] += piece->at[corner][k] * overlay->outer->at[k][i];
    overlay->sum += overlay->integral(overlay, &placed, u, v);
}

static void walk_second(Walk *walk, const Piece *piece, Part part, const double *u) {
    Overlay *overlay = walk->state;
    Walk inside = overlay->inner;
    const Piece whole = whole_simplex();
    transform(inside.control, &overlay->inner.values, piece->at[0], CORNERS, CORNERS, &inside.values);
    overlay->outer = piece, overlay->outer_control = u;
    walk_piece(&inside, &whole, &inside.values, overlay->second.known);
}

static int are_equal(const Cell *first, const Cell *second) {
    const int nodes = first->cells->lattice.nodes;
    double u[MOST_NODES], v[MOST_NODES];
    if (first->part == CROSSED || second->part == CROSSED) return 0;
    control_values(&first->cells->control, &first->values, nodes, &first->known, first->part, u);
    control_values(&second->cells->control, &second->values, nodes, &second->known, second->part, v);
    return !memcmp(u, v, nodes * sizeof *u);
}

static void integrate_overlay(Overlay *overlay, double *result) {
    const Cells *cells = overlay->first.cells;
    Walk outer = {.control = &cells->control, .on_piece = walk_second, .state = overlay};
    overlay->inner = (Walk){.control = &overlay->second.cells->control, .on_piece = add_overlap, .state = overlay};
    for (int64_t index = 0; index < cells->count; index++) {
        open_cell(&overlay->first, index);
        open_cell(&overlay->second, index);
        overlay->sum = 0;
        const int64_t simplices = are_equal(&overlay->first, &overlay->second) ? 0 : cells->lattice.simplices;
        for (int64_t simplex = 0; simplex < simplices; simplex++) {
            enter_simplex(&overlay->second, simplex, &overlay->inner);
            walk_simplex(&overlay->first, simplex, &outer);
        }
        result[index] = overlay->sum / cells->lattice.simplices;
    }
}

/* Written as a product, so that nothing cancels. It is never negative, since v minimises p v + cost(v). */
static double excess(const Overlay *overlay, const Piece *piece, const double *u, const double *v) {
    const Control *law = overlay->inner.control;
    double adjoint[CORNERS], difference[CORNERS], price[CORNERS], magnitudes[CORNERS];
    interpolate(piece, overlay->inner.values.switching, adjoint);
    for (int i = 0; i < CORNERS; i++) {
        difference[i] = u[i] - v[i];
        price[i] = adjoint[i] + 0.5 * law->tikhonov * (u[i] + v[i]);
        magnitudes[i] = law->sparsity * (fabs(u[i]) - fabs(v[i]));
    }
    const double sparse = law->sparsity ? integrate(&overlay->first, piece, magnitudes, ONES) : 0;
    return fabs(integrate(&overlay->first, piece, difference, price) + sparse);
}

/* The integral of p (u - v) + cost(u) - cost(v) on each cell, where `best` is the control v = law(p). */
void complementarities(const Cells *cells, const Cells *best, double *result) {
    integrate_overlay(&(Overlay){.first.cells = cells, .second.cells = best, .integral = excess}, result);
}

static double distance(const Overlay *overlay, const Piece *piece, const double *u, const double *v) {
    double difference[CORNERS], inside[CORNERS], low, high, sum = 0;
    for (int i = 0; i < CORNERS; i++) difference[i] = u[i] - v[i];
    find_range(difference, &low, &high);
    if (!(low < 0 && high > 0)) return fabs(integrate(&overlay->first, piece, difference, ONES));
    const Ranking ranking = rank_corners(difference);
    const Piece whole = whole_simplex();
    for (int below = 0; below < 2; below++) {
        Piece own[MOST_PATHS], placed[MOST_PATHS];
        side_pieces(&whole, difference, &ranking, below, own);
        for (int i = side_pieces(piece, difference, &ranking, below, placed); i--;) {
            interpolate(&own[i], difference, inside);
            sum += fabs(integrate(&overlay->first, &placed[i], inside, ONES));
        }
    }
    return sum;
}

/* The L¹ distance of two controls on each cell. */
void distances(const Cells *first, const Cells *second, double *result) {
    integrate_overlay(&(Overlay){.first.cells = first, .second.cells = second, .integral = distance}, result);
}
