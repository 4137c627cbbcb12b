/* The assembler's loops over cells, which NumPy would make too slow.

   A kernel, which FFCx compiles, knows one point: it takes the value and the two derivatives of
   each real part of the unknowns there, and then data. These loops take the unknowns from the
   nodes' frames to the points, and the kernel's results back. */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The signature of a cell integral in the UFCx interface. */
typedef void Kernel(double *tensor, const double *coefficients, const double *constants,
                    const double *corners, const int *facet, const uint8_t *permutation,
                    void *custom_data);

static const double CORNERS[] = {0, 0, 0, 1, 0, 0, 0, 1, 0};

/* An unknown whose `parts` start at a `column`, with `size` nodes in each cell. The complex `turns`
   lead from their frames to the cell's. The `table` of basis functions is (size, 3, points), and
   moves on by `stride` from cell to cell. */
typedef struct {
    int64_t column, parts, size, stride;
    const int32_t *nodes;
    const double *turns, *table;
} Field;

/* `width` numbers for each point of each cell. */
typedef struct {
    int64_t width;
    const double *values;
} Data;

/* The fields have `parts` in all, and a node has `width` columns. Derivatives are by the first
   `varied_fields`, which have `varied` parts. */
typedef struct {
    int64_t cells, points, width, parts, field_count, varied, varied_fields, data_count;
    const Field *fields;
    const Data *data;
} Loop;

/* A matrix in CSR form, by nodes. A node has rows for its first `counts` columns, one after the
   other from `firsts` on. Columns that are not `free` are left out of the sums. */
typedef struct {
    const int32_t *starts, *neighbours, *counts;
    const int64_t *firsts;
    const uint8_t *free;
    int32_t *slots;
    double *values;
} Matrix;

static inline double dot(const double *restrict a, const double *restrict b, int64_t count)
{
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

/* Multiply (*real, *imaginary) by a `turn`, or by its conjugate if `sense` is -1. */
static inline void rotate(double *real, double *imaginary, const double *turn, double sense)
{
    const double a = *real, b = *imaginary, c = turn[0], s = sense * turn[1];
    *real = c * a - s * b;
    *imaginary = s * a + c * b;
}

static inline int64_t row_length(const Loop *loop)
{
    int64_t length = 3 * loop->parts;
    for (int64_t d = 0; d < loop->data_count; d++)
        length += loop->data[d].width;
    return length;
}

/* The `jets` of one cell, as (parts, 3, points). */
static void interpolate(const Loop *loop, int64_t cell, const double *x, double *restrict jets)
{
    const int64_t span = 3 * loop->points;
    memset(jets, 0, loop->parts * span * sizeof(double));
    for (const Field *f = loop->fields; f < loop->fields + loop->field_count; f++) {
        for (int64_t i = 0, at = cell * f->size; i < f->size; i++, at++) {
            const double *node = x + f->nodes[at] * loop->width + f->column;
            const double *restrict shape = f->table + cell * f->stride + i * span;
            double value[2] = {node[0], node[f->parts - 1]};
            if (f->turns)
                rotate(value, value + 1, f->turns + 2 * at, 1);
            for (int64_t part = 0; part < f->parts; part++)
                for (int64_t k = 0; k < span; k++)
                    jets[part * span + k] += value[part] * shape[k];
        }
        jets += f->parts * span;
    }
}

/* The kernel's `size` results at each point of a cell, as (size, points). It skips the first
   `unused` numbers of a row. `scratch` has room for each point's row and results. */
static void evaluate(const Loop *loop, int64_t cell, Kernel *kernel, int64_t unused,
                     const double *constants, const double *restrict jets,
                     double *restrict scratch, int64_t size, double *restrict results)
{
    const int64_t points = loop->points, length = row_length(loop);
    double *column = scratch, *tensors = scratch + points * length;
    for (int64_t k = 0; k < 3 * loop->parts; k++, column++)
        for (int64_t q = 0; q < points; q++)
            column[q * length] = jets[k * points + q];
    for (const Data *d = loop->data; d < loop->data + loop->data_count; d++)
        for (int64_t k = 0; k < d->width; k++, column++)
            for (int64_t q = 0; q < points; q++)
                column[q * length] = d->values[(cell * points + q) * d->width + k];
    memset(tensors, 0, points * size * sizeof(double));
    for (int64_t q = 0; q < points; q++)
        kernel(tensors + q * size, scratch + q * length + unused, constants, CORNERS, 0, 0, 0);
    for (int64_t k = 0; k < size; k++)
        for (int64_t q = 0; q < points; q++)
            results[k * points + q] = tensors[q * size + k];
}

/* Integrate so many `outputs`, and fill `values` (cells, outputs, points) with what each point
   adds. Given `gradients` (outputs, nodes, width), add to those the derivatives by the columns of
   `x` from `first` to before `last`. The kernel then gives each output followed by its derivatives
   by the jets. */
void integrate(const Loop *loop, Kernel *kernel, int64_t unused, const double *constants,
               const double *x, int64_t outputs, double *values, int64_t nodes, double *gradients,
               int64_t first, int64_t last)
{
    const int64_t points = loop->points, span = 3 * points;
    const int64_t each = gradients ? 1 + 3 * loop->varied : 1;
    const int64_t size = outputs * each;
    double jets[loop->parts * span], scratch[(row_length(loop) + size) * points];
    double results[size * points];
    for (int64_t cell = 0; cell < loop->cells; cell++) {
        interpolate(loop, cell, x, jets);
        evaluate(loop, cell, kernel, unused, constants, jets, scratch, size, results);
        for (int64_t output = 0; output < outputs; output++) {
            const double *forces = results + output * each * points;
            for (int64_t q = 0; q < points; q++)
                *values++ = *forces++;
            for (int64_t index = 0; gradients && index < loop->varied_fields; index++) {
                const Field *f = loop->fields + index;
                const int64_t wanted = first <= f->column && f->column < last ? f->size : 0;
                for (int64_t i = 0, at = cell * f->size; i < wanted; i++, at++) {
                    const double *shape = f->table + cell * f->stride + i * span;
                    double *node = gradients + (output * nodes + f->nodes[at]) * loop->width;
                    double real = dot(forces, shape, span);
                    if (f->turns) {
                        double imaginary = dot(forces + span, shape, span);
                        rotate(&real, &imaginary, f->turns + 2 * at, -1);
                        node[f->column + 1] += imaginary;
                    }
                    node[f->column] += real;
                }
                forces += f->parts * span;
            }
        }
    }
}

/* One of a cell's unknowns: a `part` among all fields' parts, at a `node`. `turn` is set for the
   real part of a complex number, whose imaginary part comes next. */
typedef struct {
    int64_t part, node, column;
    const double *shape, *turn;
} Dof;

static int64_t list_dofs(const Loop *loop, int64_t cell, Dof *dofs)
{
    int64_t count = 0, first = 0;
    for (const Field *f = loop->fields; f < loop->fields + loop->varied_fields; f++) {
        for (int64_t i = 0, at = cell * f->size; i < f->size; i++, at++)
            for (int64_t part = 0; part < f->parts; part++)
                dofs[count++] = (Dof){first + part, f->nodes[at], f->column + part,
                                      f->table + cell * f->stride + 3 * loop->points * i,
                                      f->turns && !part ? f->turns + 2 * at : NULL};
        first += f->parts;
    }
    return count;
}

/* A cell's matrix `block` (count, count) in its nodes' frames, from the `second` derivatives by the
   jets. */
static void contract(const Loop *loop, const Dof *dofs, int64_t count,
                     const double *restrict second, double *restrict block)
{
    const int64_t points = loop->points, span = 3 * points, jets = 3 * loop->varied;
    double pushed[jets * points];
    for (int64_t i = 0; i < count; i++) {
        const double *restrict s = dofs[i].shape;
        const double *restrict h = second + 3 * dofs[i].part * jets * points;
        for (int64_t k = 0; k < jets; k++, h += points)
            for (int64_t q = 0; q < points; q++)
                pushed[k * points + q] = s[q] * h[q] + s[points + q] * h[jets * points + q] +
                                         s[2 * points + q] * h[2 * jets * points + q];
        for (int64_t j = 0; j <= i; j++)
            block[i * count + j] = block[j * count + i] =
                dot(pushed + dofs[j].part * span, dofs[j].shape, span);
    }
    for (int64_t i = 0; i < count; i++)
        for (int64_t j = 0; dofs[i].turn && j < count; j++)
            rotate(block + i * count + j, block + (i + 1) * count + j, dofs[i].turn, -1);
    for (int64_t i = 0; i < count; i++)
        for (int64_t j = 0; j < count; j++)
            if (dofs[j].turn)
                rotate(block + i * count + j, block + i * count + j + 1, dofs[j].turn, -1);
}

/* Add the second derivatives of the integral to a matrix. Returns 0 if memory ran out. */
int add_hessian(const Loop *loop, Kernel *kernel, int64_t unused, const double *constants,
                const double *x, const Matrix *m)
{
    const int64_t points = loop->points, size = 9 * loop->varied * loop->varied;
    int64_t count = 0;
    for (int64_t index = 0; index < loop->varied_fields; index++)
        count += loop->fields[index].parts * loop->fields[index].size;
    double jets[3 * loop->parts * points];
    double *second = malloc(((2 * size + row_length(loop)) * points + count * count) *
                            sizeof(double));
    if (!second)
        return 0;
    double *block = second + size * points, *scratch = block + count * count;
    Dof dofs[count];
    for (int64_t cell = 0; cell < loop->cells; cell++) {
        interpolate(loop, cell, x, jets);
        evaluate(loop, cell, kernel, unused, constants, jets, scratch, size, second);
        list_dofs(loop, cell, dofs);
        contract(loop, dofs, count, second, block);
        for (int64_t i = 0, length = 0; i < count; i++) {
            const int64_t node = dofs[i].node;
            if (!i || node != dofs[i - 1].node) {
                length = 0;
                for (int32_t k = m->starts[node]; k < m->starts[node + 1]; k++) {
                    m->slots[m->neighbours[k]] = length;
                    length += m->counts[m->neighbours[k]];
                }
            }
            if (!m->free[node * loop->width + dofs[i].column])
                continue;
            double *entries = m->values + m->firsts[node] + dofs[i].column * length;
            for (int64_t j = 0; j < count; j++)
                if (m->free[dofs[j].node * loop->width + dofs[j].column])
                    entries[m->slots[dofs[j].node] + dofs[j].column] += block[i * count + j];
        }
    }
    free(second);
    return 1;
}

/* The kernels of s|z|^2/2, from the jets of z and then s. */

void penalty_values(double *tensor, const double *row, const double *constants,
                    const double *corners, const int *facet, const uint8_t *permutation, void *data)
{
    tensor[0] = row[6] * (row[0] * row[0] + row[3] * row[3]) / 2;
}

void penalty_gradients(double *tensor, const double *row, const double *constants,
                       const double *corners, const int *facet, const uint8_t *permutation,
                       void *data)
{
    penalty_values(tensor, row, constants, corners, facet, permutation, data);
    tensor[1 + 0] = row[6] * row[0];
    tensor[1 + 3] = row[6] * row[3];
}

void penalty_hessian(double *tensor, const double *row, const double *constants,
                     const double *corners, const int *facet, const uint8_t *permutation,
                     void *data)
{
    tensor[0 * 6 + 0] = tensor[3 * 6 + 3] = row[6];
}
